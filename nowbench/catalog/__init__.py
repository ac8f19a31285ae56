"""From names to things: plugins, model specs and downloads."""
