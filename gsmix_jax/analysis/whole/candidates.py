"""The models that a whole analysis compares."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from gsmix_jax.correlations import AbstractCorrelation, Anisotropic, PoweredExponential
from gsmix_jax.data import Sites
from gsmix_jax.errors import InputError, require_plane
from gsmix_jax.models import (
    MIXTURES,
    AbstractModel,
    BrownResnick,
    ExtremalT,
    HuserWadsworth,
    Inverted,
    LocalMixture,
    mixture,
)
from gsmix_jax.models.base import require_model

Models = Sequence[str] | Mapping[str, AbstractModel]


def _local(name: str, correlation: AbstractCorrelation) -> LocalMixture:
    return LocalMixture(mixture(name, correlation), PoweredExponential())


FAMILIES: dict[str, Callable[[AbstractCorrelation], AbstractModel]] = {
    **{name: partial(mixture, name) for name in MIXTURES},
    **{
        f"local-{name}": partial(_local, name)
        for name in ("student", "laplace", "exponential-shift")
    },
    "huser-wadsworth": HuserWadsworth,
    "extremal-t": ExtremalT,
    "inverted-extremal-t": lambda correlation: Inverted(ExtremalT(correlation)),
    "brown-resnick": lambda _: BrownResnick(),
    "inverted-brown-resnick": lambda _: Inverted(BrownResnick()),
}
# Each list has asymptotically dependent and independent models. The slowest to fit come first.
_FOR_DAYS = ("local-student", "student", "exponential-shift", "laplace", "gaussian")
_FOR_MAXIMA = (
    "extremal-t",
    "inverted-extremal-t",
    "brown-resnick",
    "inverted-brown-resnick",
    "gaussian",
)
FEWEST_FOR_LOCAL, FEWEST_FOR_ANISOTROPY = 5, 8
ANISOTROPIC = "anisotropic-"


def checked(
    models: Models | None, maxima: bool, sites: int
) -> list[str] | dict[str, AbstractModel]:
    """Check the models or names that were asked for, or name the families that suit the record."""
    if models is None:
        usual = _FOR_MAXIMA if maxima else _FOR_DAYS
        return [name for name in usual if sites >= FEWEST_FOR_LOCAL or "local" not in name]
    found = _own_models(models) if isinstance(models, Mapping) else _family_names(models)
    if not found:
        raise InputError("no model was given; leave models= out for the usual ones")
    return found


def _family_names(models: Sequence[str]) -> list[str]:
    """Check the names of some families, and give each once in its standard spelling."""
    given = [models] if isinstance(models, str) else models
    names = [str(name).strip().lower().replace("_", "-") for name in given]
    for name in (name for name in names if name not in FAMILIES):
        raise InputError(f"there is no model called {name!r}; choose from {', '.join(FAMILIES)}")
    return list(dict.fromkeys(names))


def build(names: Sequence[str], anisotropic: bool) -> dict[str, AbstractModel]:
    """Build each family with a powered exponential correlation, which may be anisotropic."""
    correlation = Anisotropic(PoweredExponential()) if anisotropic else PoweredExponential()
    models = {name: FAMILIES[name](correlation) for name in names}
    return {ANISOTROPIC * (not model.isotropic) + name: model for name, model in models.items()}


def _own_models(models: Mapping[str, AbstractModel]) -> dict[str, AbstractModel]:
    """Check a user's own candidates. Their names will also name their files."""
    for name, model in models.items():
        require_model(model)
        if model.time_parameters:
            raise InputError(
                f"give the process inside {name}, as the analysis fits the chosen one in time"
            )
        if not (isinstance(name, str) and name.replace("-", "_").replace(" ", "_").isidentifier()):
            raise InputError(f"a model's name is made of letters, digits, - and _, not {name!r}")
    return dict(models)


def require_directions(sites: Sites) -> None:
    """Refuse an anisotropic analysis of sites that are not in a plane."""
    require_plane(sites.coordinates.shape[1], "an anisotropic model")
