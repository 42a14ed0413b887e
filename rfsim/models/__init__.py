"""Validated, immutable structures built from Networks."""
