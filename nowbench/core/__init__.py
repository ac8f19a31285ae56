"""The nouns of nowcasting, on numpy alone."""
