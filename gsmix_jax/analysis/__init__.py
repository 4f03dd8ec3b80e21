"""What a fitted model says, in words and in pictures."""

from gsmix_jax.analysis.pair_plots import plot_chi, plot_extremal_coefficient
from gsmix_jax.analysis.profile_plot import plot_profile
from gsmix_jax.analysis.words import describe_extremes

__all__ = ["describe_extremes", "plot_chi", "plot_extremal_coefficient", "plot_profile"]
