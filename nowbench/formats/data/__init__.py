"""From tables and folders of versions to an archive. `reading` is the way in."""
