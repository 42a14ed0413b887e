"""Settings that reach a target."""
