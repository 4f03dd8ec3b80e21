"""Cauchy convolutions, which are tail dependent nearby and independent far away."""

from gsmix_jax.models.convolution.cauchy import (
    AbstractConvolution,
    CauchyConvolution,
    CauchyGaussianMixture,
)

__all__ = ["AbstractConvolution", "CauchyConvolution", "CauchyGaussianMixture"]
