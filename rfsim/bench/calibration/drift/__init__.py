"""Drift and steps of the bench, as error terms."""
