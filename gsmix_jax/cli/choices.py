"""From the words of a command line to data, models and methods."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from gsmix_jax.correlations import Anisotropic, Matern, PoweredExponential, WhiteNoise
from gsmix_jax.data import Data, datasets, read_csv
from gsmix_jax.errors import InputError
from gsmix_jax.inference import TwoStep
from gsmix_jax.inference.estimation import Method
from gsmix_jax.likelihoods import Censored, Full, Restricted
from gsmix_jax.models import LocationScaleMixture, mixture
from gsmix_jax.parameters import parameters, replace
from gsmix_jax.parameters.part import require_known

Choice = TypeVar("Choice")

DATASETS: dict[str, Callable[[], Data]] = {
    "irish-wind": datasets.irish_wind,
    "colorado-tmax": datasets.colorado_tmax,
}
CORRELATIONS = {
    "powered-exponential": PoweredExponential,
    "matern": Matern,
    "anisotropic": lambda: Anisotropic(PoweredExponential()),
    "anisotropic-matern": lambda: Anisotropic(Matern()),
}
DEFAULT_THRESHOLD = 0.95
METHODS: dict[str, Callable[..., Method]] = {
    "full": Full,
    "censored": Censored,
    "two-step": TwoStep,
    "restricted": Restricted,
}
# No mixing; a light and a heavy scale; one that can be either; and tails that differ.
DEFAULT_MODELS = ("gaussian", "laplace", "student", "bridge", "exponential-shift")


def choose(option: str, name: str, choices: Mapping[str, Choice]) -> Choice:
    """Case, accents on Matérn, hyphens and underscores do not matter."""

    def plain(word: str) -> str:
        return "".join(filter(str.isalnum, word.lower().replace("é", "e")))

    for known, choice in choices.items():
        if plain(known) == plain(name):
            return choice
    raise InputError(f"{option} cannot be {name!r}; choose from {', '.join(choices)}")


def build_method(name: str, censoring: Mapping[str, Any]) -> Method:
    """The named method. `censoring` holds the options of `Censored`, None where left out."""
    method = choose("--method", name, METHODS)
    given = {option: value for option, value in censoring.items() if value is not None}
    if method is Censored:
        return Censored(**{"threshold": DEFAULT_THRESHOLD, **given})
    if given:
        raise InputError(f"--{next(iter(given))} needs --method censored")
    return method()


def load_data(
    values: Path | None, sites: Path | None, dataset: str | None, reading: Mapping[str, Any]
) -> Data:
    if dataset is None:
        if values is None or sites is None:
            raise InputError("give VALUES.csv with --sites SITES.csv, or --dataset irish-wind")
        return read_csv(values, sites, **reading)
    if values or sites or any(reading.values()):
        raise InputError(
            "--dataset takes the place of files and their options; give one or the other"
        )
    return choose("--dataset", dataset, DATASETS)()


def parse_fixed(settings: list[str]) -> dict[str, float]:
    fixed = {}
    for setting in settings:
        name, _, value = setting.partition("=")
        try:
            fixed[name.strip()] = float(value)
        except ValueError:
            raise InputError(
                f"--fix takes NAME=NUMBER, such as scale.df=4, not {setting!r}"
            ) from None
    return fixed


def build_models(
    names: list[str], correlation: str, white_noise: bool, fixed: Mapping[str, float]
) -> dict[str, tuple[LocationScaleMixture, dict[str, float]]]:
    """Each model by the name that the user gave it, with those fixed values that it has."""
    base = choose("--correlation", correlation, CORRELATIONS)()
    models = {name: mixture(name, WhiteNoise(base) if white_noise else base) for name in names}
    require_known(
        fixed, dict.fromkeys(key for model in models.values() for key in parameters(model))
    )
    built = {}
    for name, model in models.items():
        held = {key: value for key, value in fixed.items() if key in parameters(model)}
        built[name] = replace(model, held), held
    return built
