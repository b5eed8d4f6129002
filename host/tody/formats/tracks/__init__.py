"""Detections and tracks, in the files of other programs."""
