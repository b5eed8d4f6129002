"""Fitting cameras: lenses from a checkerboard, a rig from a waved light, and its world."""
