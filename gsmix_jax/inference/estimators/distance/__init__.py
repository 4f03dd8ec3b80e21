"""The minimum distance estimators of Cauchy convolutions."""
