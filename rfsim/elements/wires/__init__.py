"""Wire dipoles, in free space or before screens."""
