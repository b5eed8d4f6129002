"""The work of `tody calibrate`."""
