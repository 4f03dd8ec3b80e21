"""The mixtures that have names in the literature."""

import dataclasses
from typing import NamedTuple

from gsmix_jax import laws
from gsmix_jax.correlations import AbstractCorrelation
from gsmix_jax.errors import InputError
from gsmix_jax.models.mixtures.latent import Quadrature, SortedSimulation
from gsmix_jax.models.mixtures.location_scale import LocationScaleMixture
from gsmix_jax.parameters import Scalar


class Recipe(NamedTuple):
    """The classes of the laws that make a named mixture. None means that there is no such law."""

    code: str | None  # Its label in Table 1 of Dell'Oro, Gaetan and Opitz.
    location: type[laws.AbstractLaw] | None
    scale: type[laws.AbstractLaw] | None


MIXTURES = {
    "gaussian": Recipe(None, None, None),
    "exponential-shift": Recipe("LM1", laws.Exponential, None),
    "asymmetric-shift": Recipe("LM2", laws.AsymmetricLaplace, None),
    "laplace": Recipe("SM1", None, laws.Rayleigh),
    "variance-gamma": Recipe("SM2", None, laws.RootGamma),
    "student": Recipe("SM3", None, laws.RootInverseGamma),
    "double-pareto": Recipe("SM4", None, laws.RayleighOverGamma),
    "generalized-pareto": Recipe("SM5", None, laws.GeneralizedPareto),
    "shifted-laplace": Recipe("LSM1", laws.Exponential, laws.Rayleigh),
    "asymmetric-shifted-laplace": Recipe("LSM2", laws.AsymmetricLaplace, laws.Rayleigh),
    "bridge": Recipe(None, None, laws.Bridge),
    "slash": Recipe(None, None, laws.Pareto),
    "generalized-gamma": Recipe(None, None, laws.GeneralizedGamma),
}


def _recipe(name: str) -> Recipe:
    wanted = str(name).strip().lower().replace("_", "-")
    for known, recipe in MIXTURES.items():
        if wanted == known or wanted.upper() == recipe.code:
            return recipe
    choices = ", ".join(f"{k} ({r.code})" if r.code else k for k, r in MIXTURES.items())
    raise InputError(f"there is no mixture called {name!r}; choose from {choices}")


def mixture(
    name: str,
    correlation: AbstractCorrelation,
    *,
    quantiles: Quadrature | SortedSimulation | None = None,
    **law_parameters: Scalar,
) -> LocationScaleMixture:
    """Build a Gaussian location-scale mixture X = S + R·W from its name.

    Args:
        name: A key of `gx.MIXTURES`, such as "gaussian", "student", "laplace" or "bridge", or a
            code from Table 1 of Dell'Oro, Gaetan and Opitz, such as "SM3".
        correlation: The correlation of the Gaussian field W.
        quantiles: How the marginal distribution is computed: `gx.Quadrature()`, which is the
            default, or `gx.SortedSimulation()`.
        **law_parameters: Values for the parameters of the laws of S and R, such as `df=4`. One
            that is left out gets a starting value when the model is fitted.

    Returns:
        The model.

    Examples:
        >>> model = gx.mixture("student", gx.PoweredExponential(1.0, 1.0), df=4.0)
        >>> round(float(model.chi([[0, 0], [0, 1]], u=0.95)[0, 1]), 2)
        0.27
    """
    recipe, accepted = _recipe(name), []

    def build(law: type[laws.AbstractLaw] | None) -> laws.AbstractLaw | None:
        if law is None:
            return None
        fields = [field.name for field in dataclasses.fields(law)]
        accepted.extend(fields)
        return law(**{key: value for key, value in law_parameters.items() if key in fields})

    location, scale = build(recipe.location), build(recipe.scale)
    if unknown := [key for key in law_parameters if key not in accepted]:
        raise InputError(
            f"the {name} mixture has no parameter {unknown[0]!r}; "
            f"it has {', '.join(accepted) or 'none'}"
        )
    rule = () if quantiles is None else (quantiles,)
    return LocationScaleMixture(correlation, location, scale, *rule)
