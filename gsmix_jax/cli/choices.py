"""Converts the options of a command line to data, methods and numbers."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

from gsmix_jax.analysis.whole.plan import usual_threshold
from gsmix_jax.analysis.whole.record import read_record
from gsmix_jax.data import Data, datasets
from gsmix_jax.data.maxima import COVERAGE, block_maxima, block_minima
from gsmix_jax.data.totals import totals
from gsmix_jax.errors import InputError
from gsmix_jax.inference import MinimumDistance, TwoStep
from gsmix_jax.likelihoods import (
    AbstractMethod,
    Censored,
    CensoredPairwise,
    Factorised,
    Full,
    Pairwise,
    Restricted,
)

Choice = TypeVar("Choice")

DATASETS: dict[str, Callable[[], Data]] = {
    "irish-wind": datasets.irish_wind,
    "colorado-tmax": datasets.colorado_tmax,
}
DEFAULT_THRESHOLD = 0.95
_PAIR_OPTIONS = {"closest", "within"}
METHODS: dict[str, Callable[..., AbstractMethod]] = {
    "full": Full,
    "censored": Censored,
    "censored-pairwise": CensoredPairwise,
    "factorised": Factorised,
    "two-step": TwoStep,
    "restricted": Restricted,
    "pairwise": Pairwise,
    "minimum-distance": MinimumDistance,
}
FITTED = [name for name in METHODS if name != "factorised"]
SAMPLED = [name for name in METHODS if name not in ("two-step", "minimum-distance")]
WITH_PARAMETERS = "margins with parameters, such as --margins spliced, or for maxima --margins gev"
_METHODS_TAKING: dict[str, tuple[str, ...]] = {
    "threshold": ("censored", "censored-pairwise", "factorised", "minimum-distance")
}
_METHODS_TAKING["lags"] = ("censored-pairwise",)
_METHODS_TAKING |= dict.fromkeys(
    _PAIR_OPTIONS, ("pairwise", "censored-pairwise", "minimum-distance")
)


def choose(option: str, name: str, choices: Mapping[str, Choice]) -> Choice:
    """Look up an option's value by name, ignoring case, punctuation and the accent of Matérn."""

    def plain(word: str) -> str:
        return "".join(filter(str.isalnum, word.lower().replace("é", "e")))

    for known, choice in choices.items():
        if plain(known) == plain(name):
            return choice
    raise InputError(f"{option} cannot be {name!r}; choose from {', '.join(choices)}")


def build_method(
    name: str | None, options: Mapping[str, float | None], usable: Collection[str]
) -> AbstractMethod | None:
    """Build the named method, or give None to let each model use its default.

    In `options`, one that was left out is None. A message advises only the `usable` methods.
    """
    given = {option: value for option, value in options.items() if value is not None}
    if name is None and given.keys() & _PAIR_OPTIONS:
        name = "pairwise"
    method = None if name is None else choose("--method", name, METHODS)
    for option in given:
        takers = _METHODS_TAKING.get(option, ("censored",))
        if method not in map(METHODS.get, takers):
            advised = (each for each in takers if each in usable)
            option = "space-time, with its --lags," if option == "lags" else option
            raise InputError(f"--{option} needs --method {' or '.join(advised)}")
    if any(method is kind for kind in (Censored, CensoredPairwise, Factorised)):
        given.setdefault("threshold", DEFAULT_THRESHOLD)
    return method and method(**given)


def with_usual_threshold(
    method: AbstractMethod | None, given: float | None, data: Data
) -> AbstractMethod | None:
    """Let `CensoredPairwise` take the threshold that suits the record, unless one was given."""
    if given is not None or not isinstance(method, CensoredPairwise):
        return method
    data = data.for_tail(None)
    return dataclasses.replace(method, threshold=usual_threshold(data, read_record(data).maxima))


def take_maxima(data: Data, block: str | None, coverage: float | None, lower: bool = False) -> Data:
    """Take the maxima of any blocks that were asked for, or for low extremes their minima."""
    if block is None:
        if coverage is not None:
            raise InputError("--coverage needs --maxima or --minima")
        return data.marked(lower)
    take = block_minima if lower else block_maxima
    return take(data, block, coverage=COVERAGE if coverage is None else coverage)


def take_totals(data: Data, total: str | None, mean: str | None = None) -> Data:
    """Take the running totals of `--total`, or the means of `--mean`, if either is given."""
    if total is not None and mean is not None:
        raise InputError("give --total or --mean, not both")
    if (length := mean if total is None else total) is None:
        return data
    return totals(data, int(length) if length.isdecimal() else length, mean=mean is not None)


def blocks_and_tail(maxima: str | None, minima: str | None, lower: bool) -> tuple[str | None, bool]:
    """Read `--maxima`, `--minima` and `--lower` as the blocks, and whether extremes are low."""
    if maxima is not None and minima is not None:
        raise InputError("give --maxima or --minima, not both")
    return (maxima, lower) if minima is None else (minima, True)


def parse_numbers(settings: list[str], option: str, example: str) -> dict[str, float]:
    """Read the NAME=NUMBER settings of an option. An error shows `example` as the right form."""
    found = {}
    for setting in settings:
        name, equals, value = setting.rpartition("=")
        try:
            number = float(value if equals else "")
        except ValueError:
            raise InputError(
                f"{option} takes NAME=NUMBER, such as {example}, not {setting!r}"
            ) from None
        if found.setdefault(name.strip(), number) is not number:
            raise InputError(f"{option} gives {name.strip()} twice")
    return found


def parse_levels(above: list[str], option: str = "--above") -> float | dict[str, float]:
    """Read an option such as `--above`: one level for all sites, or one for each named site."""
    try:
        (shared,) = map(float, above)
    except ValueError:
        return parse_numbers(above, option, "DUB=30, or one number")
    return shared


def parse_start(settings: list[str] | None) -> dict[str, float]:
    """Read `--start`: the parameters whose search starts at a given value."""
    return parse_numbers(settings or [], "--start", "correlation.range=50")


def parse_fixed(settings: list[str]) -> dict[str, float]:
    """Read `--fix`: the parameters to hold, with their values."""
    return parse_numbers(settings, "--fix", "scale.df=4")
