"""Errors, warnings, progress, limits and safe files. Nothing here knows about nowcasts."""
