"""Spatial extremes in JAX."""
