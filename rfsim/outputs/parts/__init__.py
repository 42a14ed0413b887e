"""A tuned design taken apart: its networks and their connections, its elements, and its boards."""
