"""Converts the options of a command line to models."""

from collections.abc import Callable, Mapping
from functools import partial

from gsmix_jax import kernels
from gsmix_jax.cli.choices import choose
from gsmix_jax.correlations import (
    AbstractCorrelation,
    Anisotropic,
    Matern,
    NonStationary,
    PoweredExponential,
    WhiteNoise,
)
from gsmix_jax.errors import InputError, warn
from gsmix_jax.inference import MinimumDistance
from gsmix_jax.likelihoods import AbstractMethod, CensoredPairwise, Pairwise, Restricted
from gsmix_jax.models import (
    MIXTURES,
    AbstractModel,
    BrownResnick,
    CauchyConvolution,
    CauchyGaussianMixture,
    ExtremalT,
    HuserWadsworth,
    Inverted,
    LocalMixture,
    LocationScaleMixture,
    MovingMaximum,
    Schlather,
    Smith,
    SpaceTime,
    WithNugget,
    mixture,
)
from gsmix_jax.parameters import UNSET, Linear, parameters, replace
from gsmix_jax.parameters.part import require_known

# Each name's correlation function, and whether it is made anisotropic.
CORRELATIONS = {
    "powered-exponential": (PoweredExponential, False),
    "matern": (Matern, False),
    "anisotropic": (PoweredExponential, True),
    "anisotropic-matern": (Matern, True),
}
MAX_STABLE: dict[str, Callable[..., AbstractModel]] = {
    "extremal-t": ExtremalT,
    "schlather": Schlather,
    "brown-resnick": BrownResnick,
    "smith": Smith,
}
ON_KERNELS: dict[str, Callable[..., AbstractModel]] = {
    "cauchy": CauchyConvolution,
    "cauchy-gaussian": CauchyGaussianMixture,
    "moving-maximum": MovingMaximum,
}
KERNELS = {
    "compact": kernels.Compact,
    "indicator": kernels.Indicator,
    "powered-exponential": kernels.PoweredExponential,
}
MODELS: dict[str, Callable[..., AbstractModel]] = (
    {name: partial(mixture, name) for name in MIXTURES}
    | {"huser-wadsworth": HuserWadsworth}
    | MAX_STABLE
    | ON_KERNELS
)
_CODES = {recipe.code: MODELS[name] for name, recipe in MIXTURES.items() if recipe.code}
_UNCORRELATED = (BrownResnick, Smith, CauchyConvolution, MovingMaximum)


Wrapper = Callable[..., AbstractModel] | None


def local(process: LocationScaleMixture) -> LocalMixture:
    """Let a mixture's scale or location vary in space, for `--local`."""
    return LocalMixture(process, PoweredExponential())


def choose_wrapper(is_local: bool, inverted: bool, nugget: bool) -> Wrapper:
    """Give what `--local` or `--inverted` puts around each model."""
    if is_local + inverted + nugget > 1:
        raise InputError("give only one of --local, --inverted and --nugget")
    return local if is_local else Inverted if inverted else None


def choose_lags(space_time: bool, lags: int | None) -> int | None:
    """Give the lags of `--space-time` and `--lags`, or None if the rows are independent."""
    return lags or (SpaceTime.default_lags if space_time else None)


def are_convolutions(names: list[str]) -> bool:
    """Tell whether some models are named, and all of them are Cauchy convolutions."""
    kinds = {choose("--model", name, MODELS | _CODES) for name in names}
    return bool(kinds) and kinds <= {CauchyConvolution, CauchyGaussianMixture}


def default_models(
    method: AbstractMethod | None,
    correlated: bool,
    of_maxima: bool,
    nugget: bool,
    wrapper: Wrapper = None,
) -> list[str]:
    """Name the models to fit when there is no `--model`.

    Args:
        method: The chosen method, if any.
        correlated: Whether an option asks for a correlation function, which some models lack.
        of_maxima: Whether block maxima are taken.
        nugget: Whether `--nugget` was given.
        wrapper: The result of `choose_wrapper`.
    """
    if wrapper is local:
        return ["laplace", "student"]
    if method is not None and method.longest_lag:
        return ["gaussian", "student"]
    of_maxima = of_maxima and (method is None or isinstance(method, CensoredPairwise))
    if nugget:
        return ["laplace", "student"]
    if isinstance(method, Pairwise) or of_maxima or wrapper is Inverted:
        return [n for n, kind in MAX_STABLE.items() if not (correlated and kind in _UNCORRELATED)]
    if isinstance(method, MinimumDistance):
        return ["cauchy", "cauchy-gaussian"][correlated:]
    if isinstance(method, Restricted):
        return ["gaussian", "laplace"]
    # These have no mixing, a light-tailed scale, a heavy-tailed one, a scale that can be either,
    # and upper and lower tails that differ.
    return ["gaussian", "laplace", "student", "bridge", "exponential-shift"]


def build_correlation(
    name: str | None, white_noise: bool, covariates: str | None
) -> AbstractCorrelation | None:
    """Build the correlation function that the options ask for, or None if they ask for none."""
    if name is None and not white_noise and covariates is None:
        return None
    family, anisotropic = choose("--correlation", name or "powered-exponential", CORRELATIONS)
    if covariates is None:
        base = Anisotropic(family()) if anisotropic else family()
    else:
        ranges = Linear(covariates)
        base = NonStationary(family(), ranges, *((ranges, UNSET) if anisotropic else ()))
    return WhiteNoise(base) if white_noise else base


def build_models(
    names: list[str],
    correlation: AbstractCorrelation | None,
    fixed: Mapping[str, float],
    nugget: bool,
    kernel: str | None,
    wrapper: Wrapper = None,
    start: Mapping[str, float] | None = None,
    in_time: bool = False,
) -> dict[str, tuple[AbstractModel, dict[str, float]]]:
    """Build each model under the user's name for it, with the fixed values that apply to it.

    A model also takes those of the values in `start` that it has parameters for. With `in_time`,
    each is put inside a `SpaceTime`.
    """
    kinds = {name: choose("--model", name, MODELS | _CODES) for name in names}
    if correlation is not None and all(kind in _UNCORRELATED for kind in kinds.values()):
        like = "cauchy-gaussian" if kinds[names[0]] is CauchyConvolution else "extremal-t"
        raise InputError(
            f"{names[0]} has no correlation, so it takes no --correlation, --white-noise or "
            f"--covariates; use --model {like}"
        )
    if kernel is not None and not {*kinds.values()} & {*ON_KERNELS.values()}:
        raise InputError(f"--kernel needs --model {' or '.join(ON_KERNELS)}")
    models, storm = {}, choose("--kernel", kernel or "compact", KERNELS)()
    for name, kind in kinds.items():
        correlated = kind not in _UNCORRELATED
        if correlation is not None and not correlated:
            warn(f"{name} has no correlation, so it is fitted without the options for one")
        given: list[object] = [storm] * (kind in ON_KERNELS.values())
        given += [correlation or PoweredExponential()] * correlated
        model = kinds[name](*given)
        if wrapper is not None:
            model, name = wrapper(model), f"{wrapper.__name__.lower()}-{name}"
        model = WithNugget(model) if nugget else model  # pyright: ignore[reportCallIssue]
        if in_time:
            model, name = SpaceTime(model), f"space-time-{name}"  # pyright: ignore[reportArgumentType]
        models[name] = model
    values = {**(start or {}), **fixed}
    require_known(
        values, dict.fromkeys(key for model in models.values() for key in parameters(model))
    )
    built = {}
    for name, model in models.items():
        own = {key: value for key, value in values.items() if key in parameters(model)}
        built[name] = replace(model, own), {key: own[key] for key in own if key in fixed}
    return built
