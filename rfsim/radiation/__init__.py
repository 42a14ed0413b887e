"""How the ports of a model radiate, and the lobes of the far field that they make."""
