"""Movies and still images."""
