"""The numerical fits that designs and black boxes share."""
