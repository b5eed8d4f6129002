"""The work of `tody info` and `tody convert`."""
