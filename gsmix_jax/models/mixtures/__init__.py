"""Gaussian location-scale mixtures, with and without a nugget."""
