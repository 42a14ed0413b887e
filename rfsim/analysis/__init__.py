"""Cross-checks, tolerance, power budgets, beam scans and plots."""
