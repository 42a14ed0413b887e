"""Correct a model so that it predicts measurements."""
