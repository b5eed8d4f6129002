"""Sources of frames, and the pulse that exposed each frame."""
