"""Frames, forces and relative motion."""
