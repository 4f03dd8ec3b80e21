"""`analyse`, which goes from a record to the probability of the next joint extreme."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from gsmix_jax.analysis.sources import SiteValues
from gsmix_jax.analysis.whole import candidates, evidence
from gsmix_jax.analysis.whole.event_risk import EventRisk, Question, pose_question
from gsmix_jax.analysis.whole.lasting import Events, choose_run, count_events
from gsmix_jax.analysis.whole.margins import fit_site_margins
from gsmix_jax.analysis.whole.plan import ASKED, Choice, Folds, Plan, choose_folds, make_plan
from gsmix_jax.analysis.whole.ranking import Scorer
from gsmix_jax.analysis.whole.result import Analysis
from gsmix_jax.analysis.whole.scoring import in_parallel, score_all, score_families
from gsmix_jax.analysis.whole.verdict import give_verdict
from gsmix_jax.data import Data
from gsmix_jax.errors import InputError, checked_seed, collect_warnings, warn
from gsmix_jax.inference import Fit, MarginFit
from gsmix_jax.inference.agreement import agreement, describe_misfit, usual_probability
from gsmix_jax.inference.blocks import check_block
from gsmix_jax.inference.progress import Stages, stages
from gsmix_jax.inference.summaries import check_confidence
from gsmix_jax.runtime import quiet_blas

# A function to call with the name of each stage, as it begins.
Begin = Callable[[str], None]

_LEAST_VERDICT_PROBABILITY = 0.85


def analyse(
    data: Data,
    above: SiteValues | None = None,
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
    run: int | None = None,
) -> Analysis:
    """Analyse a record from many sites, and say how often they are extreme together.

    It reads what the record is, fits margins and a few models that suit it, and ranks them by their
    score in the tail on held-out years. Of those that the record cannot tell apart it takes the
    simplest. An option that is left out is chosen from the record, and `choices` says how.

    Args:
        data: The record, of days or of maxima.
        above: The level that counts as extreme, in the data's units: one for all sites, one for
            each, or some by name. By default it is each site's own return level.
        lower: Whether to ask about low extremes, as it always does of `gx.block_minima`. The event
            is then to fall below `above`.
        period: The return period of that default level: 1 year, or 10 years for maxima.
        maxima: Whether the rows are the maxima of years or seasons.
        threshold: The probability above which values enter the fits: usually 0.95, or 0.5 for
            maxima.
        block: How many consecutive rows may depend on each other.
        sphere: Whether distances are chords of the sphere.
        anisotropic: Whether dependence has a longer range in one direction.
        models: The candidates, as names such as "local-student" or as models by name.
        folds: The number of parts of the record that are held out in turn, or 0 for none.
        per_year: The number of rows in a year, if the times do not tell.
        level: The confidence level of the intervals.
        seed: The seed of the simulations.
        progress: Whether to show each stage, or a function to call with its name.
        run: How many rows in a row with fewer extreme sites end an event, or 0 to count no events.
            By default they are counted if the record persists, with a run of 2 rows, or of two days
            for more frequent rows.

    Returns:
        The analysis, with its `best` fit, `comparison`, `risk` and `verdict`. Its `save` writes the
        report.

    Examples:
        One model and no held-out years keep this quick. `gx.analyse(wind)` makes every choice.

        >>> wind = gx.datasets.irish_wind().select(["BIR", "CLO", "DUB", "KIL", "MUL"])
        >>> analysis = gx.analyse(wind, above=20, models=["gaussian"], folds=0)
        >>> bool(analysis.risk.loc[3, "times_a_year"] < 5)  # Three or more exceed 20 knots.
        True
    """
    check_confidence(level)
    key = jax.random.key(checked_seed(seed))
    with collect_warnings() as notes, stages(progress) as begin, quiet_blas(0):
        begin("reading the record")
        plan = make_plan(data, bool(lower), maxima, threshold, sphere, per_year)
        check_block(block, len(plan.data.values))
        question, event_choice = pose_question(plan, above, period)
        requested = candidates.checked(models, plan.record.maxima, len(plan.data.sites))

        begin("fitting the margins")
        margins = _fit_margins(plan)
        plan = plan if margins is None else plan.at_sites(margins.data)
        question = question.among(plan.data)

        begin("counting joint extremes")
        tail = 1 - float(np.min(plan.method.threshold))
        held_out, folds_choice = choose_folds(plan.data, plan.record, tail, folds)
        scorer = Scorer(plan, margins, held_out, block)
        run, run_choice = choose_run(plan, run, scorer.block)
        if isinstance(requested, dict):
            scored, direction = score_all(scorer, requested, begin), []
        else:
            scored, *direction = score_families(scorer, requested, anisotropic, begin)
        comparison = scorer.rank(scored)
        fits = {str(name): scored[name].fit for name in comparison.index}
        tied = {name: fit for name, fit in fits.items() if comparison.at[name, "tied"]}

        lasting, answers, checks = in_parallel(
            [
                lambda: _events(plan, question, tied, run, key, level, begin),
                lambda: _answers(plan, question, tied, key, level, begin),
                lambda: _checks(plan, fits, list(tied), held_out, key, level, begin),
            ]
        )
        if isinstance(events := lasting.get("events"), Events):
            answers["risk"], answers["risk_beside_record"] = events.added_to(
                answers["risk"], answers["risk_beside_record"], plan.record.per_year
            )
            answers |= {"run": run, "space_time": events.fit}
        levels = evidence.return_levels(plan, next(iter(fits.values())).margins, per_year)
    block_choice, margin_choice = _block_choice(plan, scorer, block), _margin_choice(plan, margins)
    analysis = Analysis(
        fits=fits,
        comparison=comparison,
        return_levels=levels,
        record=plan.record,
        decisions=(
            *plan.choices,
            block_choice,
            margin_choice,
            folds_choice,
            *direction,
            event_choice,
            *filter(None, [events if isinstance(events, Choice) else run_choice]),
        ),
        lower=plan.lower,
        level=level,
        warnings=list(dict.fromkeys(notes)),
        **answers,
        **checks,
    )
    for note in analysis.warnings:
        warn(note)
    return analysis


def _answers(
    plan: Plan, question: Question, tied: dict[str, Fit], key: Array, level: float, begin: Begin
) -> dict[str, Any]:
    """Find the risk under the chosen model, which comes first, and under those tied with it."""
    (name, best), *others = tied.items()
    begin(f"simulating the risk under {name}")
    event_risk = EventRisk(best, question, key, level)
    compared = event_risk.beside_record()
    by_model = {name: compared["probability"].to_numpy()}
    for other, fit in others:
        begin(f"simulating the risk under {other}")
        by_model[other] = event_risk.under(fit.model)
    begin("finding the intervals of the risk")
    return {
        "event": question.words,
        "risk": event_risk.table(compared, plan.record.per_year),
        "risk_beside_record": compared,
        "risk_by_model": pd.DataFrame(by_model, compared.index),
    }


def _events(
    plan: Plan,
    question: Question,
    tied: dict[str, Fit],
    run: int | None,
    key: Array,
    level: float,
    begin: Begin,
) -> dict[str, Any]:
    """Count the events under the chosen model, if there is a run that ends them."""
    if run is None:
        return {}
    begin("fitting how long the events last")
    risk = EventRisk(next(iter(tied.values())), question, key, level)
    return {"events": count_events(plan, risk, run)}


def _checks(
    plan: Plan,
    fits: dict[str, Fit],
    tied: list[str],
    folds: Folds,
    key: Array,
    level: float,
    begin: Begin,
) -> dict[str, Any]:
    """Check the chosen model against the record, warn of any misfit, and give the verdict."""
    begin("checking the model against the record")
    best, tail = fits[tied[0]], evidence.checked_tail(plan)
    miss = describe_misfit(best.problem, best.model, best.block)
    for note in (*best.fit_warnings, *best.error_warnings, *filter(None, [miss])):
        warn(note)
    by_count = EventRisk(
        best, Question(evidence.checked_sites(plan), None, tail, ""), key, level
    ).beside_record()
    evidence.warn_of_counts(by_count, plan)
    found = agreement(
        best.problem, best.model, max(usual_probability(best.problem), _LEAST_VERDICT_PROBABILITY)
    )
    models = {name: fit.model for name, fit in fits.items()}
    verdict = give_verdict(models, tied, plan.data.sites, found, folds.count > 0)
    return {
        "dependence": verdict.dependence,
        "verdict": verdict.words,
        "by_distance": evidence.by_distance(fits, level),
        "by_count": by_count,
        "checked_tail": tail,
    }


def _fit_margins(plan: Plan) -> MarginFit | None:
    """Fit the margins, or give None, to go on with ranks, if too few sites can be fitted."""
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


def _block_choice(plan: Plan, scorer: Scorer, asked: int | None) -> Choice:
    rows, record = scorer.block, plan.record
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
