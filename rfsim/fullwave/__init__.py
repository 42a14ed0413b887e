"""Printed boards in the field solver openEMS: the mesh, the model file, the runs and their S matrix."""
