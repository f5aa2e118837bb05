"""From files, names and Python objects to a checked scenario."""
