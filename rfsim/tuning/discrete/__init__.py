"""The search over the states of discrete cells."""
