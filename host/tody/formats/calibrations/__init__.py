"""Calibrations, lenses and landmarks."""
