"""Far fields from a field solver: read, interpolated, checked against an S matrix, and written."""
