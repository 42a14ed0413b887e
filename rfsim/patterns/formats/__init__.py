"""One module for each solver's far-field files."""
