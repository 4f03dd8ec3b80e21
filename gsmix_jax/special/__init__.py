"""Special functions and numerical rules. Nothing here knows of sites or models."""

from gsmix_jax.special.bessel import log_bessel_k
from gsmix_jax.special.mvn import mvn_log_cdf
from gsmix_jax.special.student import student_t_cdf, student_t_log_cdf

__all__ = ["log_bessel_k", "mvn_log_cdf", "student_t_cdf", "student_t_log_cdf"]
