"""Likelihoods: each turns data into a pure function of a model."""

from gsmix_jax.likelihoods.base import AbstractLikelihood, AbstractMethod
from gsmix_jax.likelihoods.building import log_likelihood
from gsmix_jax.likelihoods.censored import Censored
from gsmix_jax.likelihoods.censored_pairwise import CensoredPairwise
from gsmix_jax.likelihoods.factorised import Factorised
from gsmix_jax.likelihoods.full import Full
from gsmix_jax.likelihoods.function import LogLikelihood
from gsmix_jax.likelihoods.pairwise import Pairwise
from gsmix_jax.likelihoods.restricted import Restricted

__all__ = [
    "AbstractLikelihood",
    "AbstractMethod",
    "Censored",
    "CensoredPairwise",
    "Factorised",
    "Full",
    "LogLikelihood",
    "Pairwise",
    "Restricted",
    "log_likelihood",
]
