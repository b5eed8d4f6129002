"""Live 3D tracking."""
