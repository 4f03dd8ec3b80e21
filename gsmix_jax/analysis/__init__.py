"""What a fitted model says, in words and in pictures."""

from gsmix_jax.analysis.plots import plot_chi, plot_profile
from gsmix_jax.analysis.words import describe_extremes

__all__ = ["describe_extremes", "plot_chi", "plot_profile"]
