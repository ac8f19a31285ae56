"""A study from its description to its output folder."""
