"""Converts the options of a command line to data, methods and numbers."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from gsmix_jax.analysis.whole.plan import usual_threshold
from gsmix_jax.analysis.whole.record import read_record
from gsmix_jax.data import Data, datasets, read_csv
from gsmix_jax.data.maxima import COVERAGE, block_maxima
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
_METHODS_TAKING = {"threshold": ("censored", "censored-pairwise", "factorised", "minimum-distance")}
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
    return dataclasses.replace(method, threshold=usual_threshold(data, read_record(data).maxima))


def load_data(
    values: Path | None,
    sites: Path | None,
    dataset: str | None,
    encoding: str | None,
    decimal: str | None,
    date_order: str | None,
    missing: list[str] | None,
    sphere: bool = False,
    *,
    absent: str | None = None,
) -> Data:
    """Read the values and sites files with their options, or load a bundled data set."""
    reading = {"encoding": encoding, "decimal": decimal, "date_order": date_order, "absent": absent}
    if dataset is None:
        if values is None or sites is None:
            raise InputError("give VALUES.csv with --sites SITES.csv, or --dataset irish-wind")
        return read_csv(values, sites, **reading, missing=missing or None, sphere=sphere)
    if values or sites or missing or any(reading.values()):
        raise InputError(
            "--dataset takes the place of files and their options; give one or the other"
        )
    data = choose("--dataset", dataset, DATASETS)()
    return data.on_sphere() if sphere else data


def without_sites(data: Data, names: list[str] | None) -> Data:
    """Drop the sites of `--leave-out`."""
    if not names:
        return data
    kept = np.setdiff1d(np.arange(len(data.sites)), data.sites.positions(names))
    if not kept.size:
        raise InputError("--leave-out names every site")
    return data.select(kept)


def take_maxima(data: Data, block: str | None, coverage: float | None, lower: bool = False) -> Data:
    """Take the maxima of any blocks that were asked for, or for low extremes their minima."""
    if block is None:
        if coverage is not None:
            raise InputError("--coverage needs --maxima")
        return data
    words = block.replace(",", " ").split()
    chosen = list(map(int, words)) if all(map(str.isdecimal, words)) else block
    orient = Data.negated if lower else lambda data: data
    return orient(
        block_maxima(orient(data), chosen, coverage=COVERAGE if coverage is None else coverage)
    )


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


def parse_levels(above: list[str]) -> float | dict[str, float]:
    """Read `--above`: one level for all sites, or one for each named site."""
    try:
        (shared,) = map(float, above)
    except ValueError:
        return parse_numbers(above, "--above", "DUB=30, or one number")
    return shared


def parse_start(settings: list[str] | None) -> dict[str, float]:
    """Read `--start`: the parameters whose search starts at a given value."""
    return parse_numbers(settings or [], "--start", "correlation.range=50")


def parse_fixed(settings: list[str]) -> dict[str, float]:
    """Read `--fix`: the parameters to hold, with their values."""
    return parse_numbers(settings, "--fix", "scale.df=4")
