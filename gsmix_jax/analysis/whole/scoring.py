"""Scores the candidate models in parallel, so that the failure of one does not stop the rest."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TypeVar

from gsmix_jax.analysis.whole import candidates
from gsmix_jax.analysis.whole.plan import ASKED, Choice
from gsmix_jax.analysis.whole.ranking import Scored, Scorer
from gsmix_jax.devices import core_count, current_mesh
from gsmix_jax.errors import InputError, collect_warnings, warn
from gsmix_jax.models import AbstractModel
from gsmix_jax.threads import in_threads

Result = TypeVar("Result")

_MOST_THREADS = 4


def in_parallel(tasks: Iterable[Callable[[], Result]]) -> list[Result]:
    """Run tasks in threads, since compiling uses only one core, and pass their warnings on."""

    def run(task: Callable[[], Result]) -> tuple[Result, list[str]]:
        with collect_warnings() as notes:
            return task(), notes

    # Sharded computations wait for each other, so every device must get them in the same order.
    threads = min(core_count(), _MOST_THREADS) if current_mesh() is None else 1
    found = in_threads([partial(run, task) for task in tasks], threads)
    for note in (note for _, notes in found for note in notes):
        warn(note)
    return [result for result, _ in found]


def score_all(
    scorer: Scorer,
    models: Mapping[str, AbstractModel],
    begin: Callable[[str], None],
    required: bool = True,
) -> dict[str, Scored]:
    """Fit and score each candidate, and leave out with a warning any that fails.

    Args:
        scorer: The record's tables and folds.
        models: The candidates by name.
        begin: A function to call with the name of each stage.
        required: Whether it is an error if every candidate fails.
    """
    failures = {}

    def score(name: str) -> Scored | None:
        begin(f"fitting and scoring {name}")
        try:
            return scorer.score(models[name])
        except Exception as error:  # A user's own model may raise anything.
            failures[name] = str(error) or type(error).__name__
            return None

    found = in_parallel(lambda name=name: score(name) for name in models)
    if required and len(failures) == len(models):
        reasons = "; ".join(f"{name}: {failures[name]}" for name in models)
        raise InputError(f"no model could be fitted. {reasons}")
    for name in (name for name in models if name in failures):
        warn(f"left out the model {name}, which failed: {failures[name]}")
    return {name: each for name, each in zip(models, found, strict=True) if each is not None}


def score_families(
    scorer: Scorer, names: list[str], anisotropic: bool | None, begin: Callable[[str], None]
) -> tuple[dict[str, Scored], Choice]:
    """Decide on anisotropy by comparing two Gaussian models, and then score the named families."""
    sites, trial, reason = scorer.problem.data.sites, {}, ASKED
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
        trial = score_all(scorer, both, begin, required=False)
        anisotropic = len(trial) == 2 and scorer.rank(trial).index[0] != "gaussian"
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
    scored = trial | score_all(scorer, models, begin, required=not trial)
    return scored, Choice("Direction", chosen, reason, "--anisotropic or --isotropic")
