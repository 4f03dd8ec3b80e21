"""What follows from a fitted model: risks, predictions, checks, plots and whole analyses."""

from gsmix_jax.analysis.attribution import probability_ratio
from gsmix_jax.analysis.checking import Check, check
from gsmix_jax.analysis.cross_validation import cross_validate
from gsmix_jax.analysis.declustering import decluster, extremal_index
from gsmix_jax.analysis.diagnostic_plots import plot_check, plot_profile, plot_sums
from gsmix_jax.analysis.event_sets import simulate_events, simulate_years
from gsmix_jax.analysis.maps import plot_chi_map, plot_field
from gsmix_jax.analysis.margin_plots import plot_quantiles, plot_return_levels, plot_site_levels
from gsmix_jax.analysis.pair_plots import plot_chi, plot_extremal_coefficient, plot_spearman
from gsmix_jax.analysis.prediction import Prediction, predict, simulate
from gsmix_jax.analysis.regional import regional_return_levels
from gsmix_jax.analysis.residual_life import mean_residual_life, plot_mean_residual_life
from gsmix_jax.analysis.risk import joint_risk
from gsmix_jax.analysis.stability import plot_threshold_stability, threshold_stability
from gsmix_jax.analysis.whole.analyse import analyse
from gsmix_jax.analysis.whole.result import Analysis
from gsmix_jax.analysis.words import describe_extremes

analyze = analyse

__all__ = [
    "Analysis",
    "Check",
    "Prediction",
    "analyse",
    "analyze",
    "check",
    "cross_validate",
    "decluster",
    "describe_extremes",
    "extremal_index",
    "joint_risk",
    "mean_residual_life",
    "plot_check",
    "plot_chi",
    "plot_chi_map",
    "plot_extremal_coefficient",
    "plot_field",
    "plot_mean_residual_life",
    "plot_profile",
    "plot_quantiles",
    "plot_return_levels",
    "plot_site_levels",
    "plot_spearman",
    "plot_sums",
    "plot_threshold_stability",
    "predict",
    "probability_ratio",
    "regional_return_levels",
    "simulate",
    "simulate_events",
    "simulate_years",
    "threshold_stability",
]
