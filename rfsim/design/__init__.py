"""A design file to a model and a target."""
