"""A whole run on one machine: its folder, its processes and its summary."""
