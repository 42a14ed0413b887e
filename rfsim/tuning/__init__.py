"""Targets, and the methods that tune a model to them."""
