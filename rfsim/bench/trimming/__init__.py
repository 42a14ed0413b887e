"""Correct settings from measurements of those settings."""
