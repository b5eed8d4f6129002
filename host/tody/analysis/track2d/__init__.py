"""The work of `tody track`."""
