"""The design file, the commands and their outputs. No mathematics."""
