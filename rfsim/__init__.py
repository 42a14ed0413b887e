"""Model, tune and export stacked intelligent metasurfaces."""
