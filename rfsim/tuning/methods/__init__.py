"""Local minimisers of an `Objective`."""
