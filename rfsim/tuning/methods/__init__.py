"""Local minimisers of an `Objective`. Each takes a point, a `Stop` and a `Trace`, and returns a point."""
