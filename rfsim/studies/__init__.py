"""What is worked out about a design, or about a sweep of designs, before any of it is written."""
