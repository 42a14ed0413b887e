"""Read, write, align, convert and check Networks. Knows nothing of metasurfaces."""
