"""Correct a design."""
