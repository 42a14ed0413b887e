"""Touchstone files, versions 1 and 2: read rightly or refused, and written as other tools expect."""
