"""Optimisation inside bounds. It knows objectives and coordinates, and nothing of records."""
