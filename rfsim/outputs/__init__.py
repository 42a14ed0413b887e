"""A study to a folder: summary, settings, exports and report."""
