"""From tables and folders of versions to an archive. `loading` is the way in."""
