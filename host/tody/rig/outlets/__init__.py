"""Live data for other programs."""
