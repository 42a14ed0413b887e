"""Geometry to Networks."""
