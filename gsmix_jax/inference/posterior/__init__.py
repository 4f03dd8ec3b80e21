"""Posterior sampling with NumPyro's NUTS."""
