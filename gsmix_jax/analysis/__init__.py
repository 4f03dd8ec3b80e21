"""What a fitted model says, in words and in pictures."""

from gsmix_jax.analysis.margin_plots import plot_quantiles, plot_return_levels, plot_site_levels
from gsmix_jax.analysis.pair_plots import plot_chi, plot_extremal_coefficient
from gsmix_jax.analysis.profile_plot import plot_profile
from gsmix_jax.analysis.stability import plot_threshold_stability, threshold_stability
from gsmix_jax.analysis.words import describe_extremes

__all__ = [
    "describe_extremes",
    "plot_chi",
    "plot_extremal_coefficient",
    "plot_profile",
    "plot_quantiles",
    "plot_return_levels",
    "plot_site_levels",
    "plot_threshold_stability",
    "threshold_stability",
]
