"""The work of `tody check`."""
