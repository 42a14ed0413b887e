"""Printed boards of probe-fed patches: the substrate, the currents, the element and its fit."""
