"""Models of one kind of element: its coupling to others, and its far field."""
