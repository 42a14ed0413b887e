"""Learn hardware that has no model."""
