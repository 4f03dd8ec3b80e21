"""Scores the candidates side by side, so that one that fails costs no other."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from gsmix_jax.analysis.whole import candidates
from gsmix_jax.analysis.whole.plan import ASKED, Choice
from gsmix_jax.analysis.whole.ranking import Contest, Scored
from gsmix_jax.devices import core_count, current_mesh
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.models import AbstractModel

Result = TypeVar("Result")

_MOST_THREADS = 4


def side_by_side(tasks: Iterable[Callable[[], Result]]) -> list[Result]:
    """Run some tasks on the cores, as compiling uses only one, and pass their warnings on."""

    def run(task: Callable[[], Result]) -> tuple[Result, list[str]]:
        with collect_warnings() as notes:
            return task(), notes

    # Devices that wait for each other must be given their work in one order.
    pool = ThreadPoolExecutor(min(core_count(), _MOST_THREADS) if current_mesh() is None else 1)
    try:
        found = list(pool.map(run, tasks))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    for note in (note for _, notes in found for note in notes):
        warn(note)
    return [result for result, _ in found]


def score_all(
    contest: Contest,
    models: Mapping[str, AbstractModel],
    begin: Callable[[str], None],
    required: bool = True,
) -> dict[str, Scored]:
    """Score each candidate. One that fails is left out with a warning, and costs no other."""
    failures = {}

    def score(name: str) -> Scored | None:
        begin(f"fitting and scoring {name}")
        try:
            return contest.score(models[name])
        except Exception as error:  # A user's own model may raise anything.
            failures[name] = str(error) or type(error).__name__
            return None

    found = side_by_side(lambda name=name: score(name) for name in models)
    if required and len(failures) == len(models):
        reasons = "; ".join(f"{name}: {failures[name]}" for name in models)
        raise InputError(f"no model could be fitted. {reasons}")
    for name in (name for name in models if name in failures):
        warn(f"left out the model {name}, which failed: {failures[name]}")
    return {name: each for name, each in zip(models, found, strict=True) if each is not None}


def score_families(
    contest: Contest, names: list[str], anisotropic: bool | None, begin: Callable[[str], None]
) -> tuple[dict[str, Scored], Choice]:
    """Let two Gaussian models settle whether there is a direction, and then score the others."""
    sites, trial, reason = contest.problem.data.sites, {}, ASKED
    if anisotropic:
        candidates.require_directions(sites)
    elif anisotropic is None and sites.coordinates.shape[1] != 2:
        anisotropic, reason = False, "A direction needs sites in a plane."
    elif anisotropic is None and len(sites) < candidates.FEWEST_FOR_ANISOTROPY:
        anisotropic, reason = False, f"{len(sites)} sites are too few to show a direction."
        if len(sites) < candidates.FEWEST_FOR_LOCAL:
            warn(
                f"with {len(sites)} sites the analysis leaves out local and anisotropic models"
                + ", and holds the smoothness at 1" * (len(sites) == 2)
            )
    elif anisotropic is None:
        both = candidates.build(["gaussian"], True) | candidates.build(["gaussian"], False)
        trial = score_all(contest, both, begin, required=False)
        anisotropic = len(trial) == 2 and contest.rank(trial).index[0] != "gaussian"
        does = "scores" if anisotropic else "does not score"
        reason = f"A Gaussian model with a direction {does} clearly better than one without."
        trial = trial if "gaussian" in names else {}
    models = {
        name: m
        for name, m in candidates.build(names, bool(anisotropic)).items()
        if name not in trial
    }
    chosen = (
        "Dependence reaches further in one direction"
        if anisotropic
        else "The same in all directions"
    )
    scored = trial | score_all(contest, models, begin, required=not trial)
    return scored, Choice("Direction", chosen, reason, "--anisotropic or --isotropic")
