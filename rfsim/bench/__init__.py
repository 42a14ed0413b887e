"""A model, or settings, corrected by measurements of the whole stack from its ends."""
