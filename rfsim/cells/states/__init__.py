"""Read a measured cell's states from files."""
