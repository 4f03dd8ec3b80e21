"""`analyse`: from a record to the odds of the next joint event."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
import pandas as pd

from gsmix_jax.analysis.whole import candidates, evidence
from gsmix_jax.analysis.whole.margins import fit_site_margins
from gsmix_jax.analysis.whole.odds import Odds, Question, pose_question
from gsmix_jax.analysis.whole.plan import ASKED, Choice, Plan, choose_folds, make_plan
from gsmix_jax.analysis.whole.ranking import Contest, Scored, difference, rank
from gsmix_jax.analysis.whole.result import Analysis
from gsmix_jax.analysis.whole.verdict import give_verdict
from gsmix_jax.data import Data
from gsmix_jax.devices import core_count, current_mesh
from gsmix_jax.errors import InputError, checked_seed, collect_warnings, warn
from gsmix_jax.inference import MarginFit
from gsmix_jax.inference.agreement import agreement, usual_level
from gsmix_jax.inference.blocks import check_block
from gsmix_jax.inference.progress import Stages, stages
from gsmix_jax.inference.tables import check_confidence
from gsmix_jax.models import AbstractModel
from gsmix_jax.runtime import quiet_blas

Result = TypeVar("Result")

_MOST_THREADS = 4
_NEGATED = (
    "the fit is to the negated values, so that low extremes are high ones; negate every level that "
    "you give it, and every value that it gives you"
)


def analyse(
    data: Data,
    above: Any = None,
    lower: bool = False,
    *,
    period: float | None = None,
    maxima: bool | None = None,
    threshold: float | None = None,
    block: int | None = None,
    sphere: bool | None = None,
    anisotropic: bool | None = None,
    models: candidates.Models | None = None,
    folds: int | None = None,
    per_year: float | None = None,
    level: float = 0.95,
    seed: int = 0,
    progress: Stages = True,
) -> Analysis:
    """Analyse a record from many sites, and say how often they are extreme together.

    It reads what the record is, fits margins and a few models that suit it, and ranks them by their
    score in the tail on held-out years. Of those that the record cannot tell apart it takes the
    simplest. An option that is left out is chosen from the record, and `choices` says how.

    Args:
        data: The record, of days or of maxima.
        above: The level that counts as extreme, in the data's units: one for all sites, one for
            each, or some by name. By default it is each site's own return level.
        lower: Whether to ask about low extremes. The event is then to fall below `above`.
        period: The return period of that default level: 1 year, or 10 years for maxima.
        maxima: Whether the rows are the maxima of years or seasons.
        threshold: The probability above which values enter the fits: 0.9, or 0.5 for maxima.
        block: How many consecutive rows may depend on each other.
        sphere: Whether distances are chords of the sphere.
        anisotropic: Whether dependence reaches further in one direction.
        models: The candidates, as names such as "local-student" or as models by name.
        folds: The number of parts of the record that are held out in turn, or 0 for none.
        per_year: The number of rows in a year, if the times do not tell.
        level: The confidence level of the intervals.
        seed: That of the simulations.
        progress: Whether to show each stage, or a function to call with its name.

    Returns:
        The analysis, with its `best` fit, `comparison`, `risk` and `verdict`. Its `save` writes the
        report.

    Examples:
        >>> analysis = gx.analyse(gx.datasets.irish_wind(), above=25)
        >>> analysis.risk.loc[6, "times_a_year"] < 5  # At least six stations pass 25 knots.
        np.True_
    """
    check_confidence(level)
    key = jax.random.key(checked_seed(seed))
    with collect_warnings() as notes, stages(progress) as begin, quiet_blas(0):
        begin("reading the record")
        plan = make_plan(data, bool(lower), maxima, threshold, sphere, per_year)
        check_block(block, len(plan.data.values))
        question, event = pose_question(plan, above, period)
        own = candidates.own_models(models) if isinstance(models, Mapping) else None
        names = (
            [] if own else candidates.family_names(models, plan.record.maxima, len(plan.data.sites))
        )  # pyright: ignore

        begin("fitting the margins")
        margins = _fit_margins(plan)
        plan = plan if margins is None else plan.at_sites(margins.data)
        question = question.among(plan.data)

        begin("counting joint extremes")
        tail = 1 - float(np.min(plan.method.threshold))
        held_out, holding = choose_folds(plan.data, plan.record, tail, folds)
        contest = Contest(plan, margins, held_out, block)

        if own:
            scored, shapes = _score_all(contest, own, begin), []
        else:
            scored, shape = _score_families(contest, names, anisotropic, begin)
            shapes = [shape]
        comparison = rank(scored)
        fits = {name: scored[name].fit for name in comparison.index}
        best, tied = next(iter(fits.values())), list(comparison.index[comparison["tied"]])

        def risk() -> tuple[pd.DataFrame, ...]:
            begin("simulating the risk and its intervals")
            odds = Odds(best, question, key, level)
            compared = odds.beside_record()
            rivals = {name: odds.under(fits[name].model) for name in tied[1:]}
            by_model = pd.DataFrame({tied[0]: compared["probability"], **rivals}, compared.index)
            return odds.table(compared, plan.record.per_year), compared, by_model

        def checks() -> tuple[Any, ...]:
            begin("checking the model against the record")
            found = agreement(best.problem, best.model, usual_level(best.problem))
            fitted = {name: fit.model for name, fit in fits.items()}
            verdict = give_verdict(fitted, tied, plan.data.sites, found, held_out.count > 0)
            often = Question(plan.data.sites.names, None, evidence.checked_tail(plan), "")
            by_count = Odds(best, often, key, level).beside_record()
            by_distance = evidence.by_distance(fits, level)
            begin("finding the return levels")
            return (
                verdict,
                by_distance,
                by_count,
                evidence.return_levels(plan, best.margins, per_year),
            )

        (table, compared, by_model), (verdict, by_distance, by_count, levels) = _side_by_side(
            [risk, checks]
        )
        for note in best.warnings:
            warn(note)
        evidence.warn_of_counts(by_count, plan)
        choices = (
            *plan.choices,
            _block_choice(plan, contest, block),
            _margin_choice(plan, margins),
            holding,
            *shapes,
            event,
        )
    if lower:
        fits = {
            name: dataclasses.replace(fit, fit_warnings=(*fit.fit_warnings, _NEGATED))
            for name, fit in fits.items()
        }
    analysis = Analysis(
        fits=fits,
        comparison=comparison,
        risk=table,
        risk_beside_record=compared,
        risk_by_model=by_model,
        event=question.words,
        dependence=verdict.dependence,
        verdict=verdict.words,
        return_levels=levels,
        by_distance=by_distance,
        by_count=by_count,
        checked_tail=evidence.checked_tail(plan),
        record=plan.record,
        decisions=choices,
        lower=plan.lower,
        level=level,
        warnings=list(dict.fromkeys(notes)),
    )
    for note in analysis.warnings:
        warn(note)
    return analysis


def _side_by_side(tasks: Iterable[Callable[[], Result]]) -> list[Result]:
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


def _fit_margins(plan: Plan) -> MarginFit | None:
    """Fit the margins, or go on with ranks if too few sites can bear them."""
    try:
        with collect_warnings() as notes:
            margins = fit_site_margins(plan.data, maxima=plan.record.maxima)
        if len(margins.data.sites) < 2:
            raise InputError("only one site has enough values")
    except InputError as error:
        warn(f"there are no return levels, as the margins could not be fitted: {error}")
        return None
    for note in notes:
        warn(note)
    return margins


def _score_all(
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

    found = _side_by_side(lambda name=name: score(name) for name in models)
    if required and len(failures) == len(models):
        reasons = "; ".join(f"{name}: {failures[name]}" for name in models)
        raise InputError(f"no model could be fitted. {reasons}")
    for name in (name for name in models if name in failures):
        warn(f"left out the model {name}, which failed: {failures[name]}")
    return {name: each for name, each in zip(models, found, strict=True) if each is not None}


def _score_families(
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
        trial = _score_all(contest, both, begin, required=False)
        anisotropic = len(trial) == 2 and difference(*trial.values())[2]
        reason = f"A Gaussian model with a direction scores {'clearly' if anisotropic else 'no clearly'} better than one without."
        trial = trial if "gaussian" in names else {}
    models = {
        name: m for name, m in candidates.build(names, anisotropic).items() if name not in trial
    }
    chosen = (
        "Dependence reaches further in one direction"
        if anisotropic
        else "The same in all directions"
    )
    scored = trial | _score_all(contest, models, begin, required=not trial)
    return scored, Choice("Direction", chosen, reason, "--anisotropic or --isotropic")


def _block_choice(plan: Plan, contest: Contest, asked: int | None) -> Choice:
    rows, record = contest.block, plan.record
    chosen = (
        f"Blocks of {rows} {record.row_name}s" if rows != 1 else f"Independent {record.row_name}s"
    )
    reason = (
        f"The lag-1 autocorrelation is {record.persistence:.2f}. Errors and envelopes come from "
        "blocks of a length that Politis and White's rule finds from the exceedances."
    )
    return Choice("Persistence", chosen, reason if asked is None else ASKED, "--block")


def _margin_choice(plan: Plan, margins: MarginFit | None) -> Choice:
    if margins is None:
        return Choice("Margins", "Ranks alone", "No tail could be fitted.", "")
    chosen = "A generalized Pareto tail at each site, beyond its most extreme 5%"
    if plan.record.maxima:
        chosen = "A GEV at each site" + ", with a mass at zero" * (
            "zero_mass" in margins.model.fields
        )
    reason = "The shapes are shrunk towards a common value, as one site says little of its own."
    return Choice("Margins", chosen, reason, "gsmix margins")
