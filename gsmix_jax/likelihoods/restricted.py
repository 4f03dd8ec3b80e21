"""The likelihood of the correlation alone, from statistics free of the location and scale."""

import math
from functools import partial
from typing import ClassVar, Literal, get_args

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from gsmix_jax.errors import InputError
from gsmix_jax.likelihoods.base import AbstractLikelihood
from gsmix_jax.likelihoods.observations import Observations, Values
from gsmix_jax.models import LocationScaleMixture
from gsmix_jax.models.mixtures.forms import row_forms
from gsmix_jax.parameters import parameters
from gsmix_jax.special.elementary import LOG_2PI

Kind = Literal["location", "scale", "location-scale"]


def _removed(kind: Kind | None, model: LocationScaleMixture) -> list[str]:
    """Name what the likelihood removes, which must include all that is random in the model."""
    laws = {"location": model.location, "scale": model.scale}
    random = [name for name, law in laws.items() if law is not None]
    removed = random if kind is None else str(kind).split("-")
    if kept := [name for name in random if name not in removed]:
        raise InputError(
            f"Restricted({kind!r}) does not remove this model's random {kept[0]}; "
            "use Restricted(), which follows the model"
        )
    return removed


class Restricted(AbstractLikelihood):
    """The likelihood of the correlation alone, with the random location and scale removed.

    It is the density of a row's differences, ratios, or ratios of differences, and needs no
    integral. For a row x at m sites with correlation matrix Σ, let a = 1ᵀΣ⁻¹1, q = xᵀΣ⁻¹x and q⊥ =
    q − (1ᵀΣ⁻¹x)²/a.

    | kind | a row's term, up to a constant |
    |---|---|
    | location | −½ log det Σ − ½ log a − ½ q⊥ |
    | scale | −½ log det Σ − (m/2) log q |
    | location-scale | −½ log det Σ − ½ log a − ((m − 1)/2) log q⊥ |

    It does not estimate the laws of the location and scale; `gx.TwoStep` goes on to those.

    Args:
        kind: What to remove: "location", "scale" or "location-scale". By default it is what the
            model has, which for a Gaussian model is nothing. It may be more than that, but not
            less.

    Examples:
        >>> model = gx.mixture("laplace", gx.PoweredExponential(1.0, 1.0))
        >>> sites = gx.Sites([[0, 0], [0, 1], [1, 0]])
        >>> data = gx.Data(model.sample(jax.random.key(0), sites, 200), sites)
        >>> gx.fit(model, data, gx.Restricted(), margins="model").converged
        True
    """

    serves = LocationScaleMixture
    joint: ClassVar[bool] = False

    kind: Kind | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        if self.kind is not None and self.kind not in get_args(Kind):
            raise InputError(
                f"kind must be 'location', 'scale' or 'location-scale', not {self.kind!r}"
            )

    def fewest_sites(self, model: LocationScaleMixture) -> int:
        return max(len(_removed(self.kind, model)) + 1, 2)

    def estimable(self, model: LocationScaleMixture) -> list[str]:
        return [name for name in parameters(model) if name.startswith("correlation.")]

    def label(self, model: LocationScaleMixture, observations: Observations) -> str:
        label = f"restricted ({'-'.join(_removed(self.kind, model)) or 'nothing removed'})"
        # The laws transform a copula's data, so each law gives the likelihood of other numbers.
        laws = " and ".join(repr(law) for law in (model.location, model.scale) if law is not None)
        copula = observations.levels is not None
        return f"{label} of values transformed by {laws or 'no law'}" if copula else label

    def row_terms(
        self, model: LocationScaleMixture, observations: Observations, values: Values
    ) -> Array:
        removed = _removed(self.kind, model)
        factor = model.correlation.factorise(observations.geometry)
        forms = observations.over_rows(
            partial(row_forms, centred="location" in removed), values.x, factor
        )
        informative = forms.sites > len(removed)
        half = jnp.where(informative, forms.sites - ("location" in removed), 1.0) / 2
        if "scale" in removed:
            informative &= forms.residual != 0  # A row of zeros has no direction.
            residual = jnp.where(informative, forms.residual, 1.0)
            radial = gammaln(half) - half * (jnp.log(residual) + math.log(math.pi))
        else:
            radial = -forms.residual / 2 - half * LOG_2PI
        terms = radial - (forms.log_determinant + jnp.log(forms.precision)) / 2
        return jnp.where(informative, terms, 0.0)
