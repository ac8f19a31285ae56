"""What the German hub paper needs beyond its experiment file: repairs, tables and figures."""
