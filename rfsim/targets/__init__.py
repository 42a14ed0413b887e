"""What is wanted of H: a score, its derivative, and how it reads."""
