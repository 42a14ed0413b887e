"""Proofs that no setting of the cells can pass some score."""
