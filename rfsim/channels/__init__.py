"""From faces of elements, and horns, to the Networks between them."""
