"""Where data come from: tables, folders of versions, git clones and side tables."""
