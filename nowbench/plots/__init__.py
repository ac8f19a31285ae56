"""General plots."""
