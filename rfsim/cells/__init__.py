"""A setting to a small S matrix and its derivative."""
