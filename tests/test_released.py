"""Programs that were written against a release keep working.

`released.json` has every released name. For a callable it gives the arguments that may be passed
by position, all that may be passed by name, and those that must be given.
"""

import functools
import inspect
import json
from pathlib import Path

import pytest
import typer

import gsmix_jax as gx
from gsmix_jax.cli.app import app

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
COMMANDS = typer.main.get_command(app).commands


def lost_arguments(was, function):
    now = inspect.signature(function).parameters
    own = [p for p in now.values() if p.name not in ("self", "cls")]
    by_position = [p.name for p in own if p.kind <= p.POSITIONAL_OR_KEYWORD]
    needed = {p.name for p in own if p.default is p.empty and p.kind.name[:3] != "VAR"}
    moved = [name for k, name in enumerate(was["positional"]) if by_position[k : k + 1] != [name]]
    return sorted({*moved, *(set(was["named"]) - set(now)), *(needed - set(was["required"]))})


def loss(name, was):
    """Say what has become of a released name, or give None if it serves as it did."""
    if name.startswith("gsmix "):
        _, command, flag = name.split()
        options = COMMANDS[command].params if command in COMMANDS else []
        return None if any(flag in option.opts for option in options) else "it is gone"
    *path, last = name.split(".")[1:]
    owner = functools.reduce(lambda found, step: getattr(found, step, None), path, gx)
    if not hasattr(owner, last):
        return None if last in getattr(owner, "__dataclass_fields__", ()) else "it is gone"
    changed = lost_arguments(was, getattr(owner, last)) if was else []
    return f"these arguments changed: {changed}" if changed else None


def test_every_released_name_argument_and_flag_is_kept():
    assert len(RELEASED) > 700
    assert {name: why for name, was in RELEASED.items() if (why := loss(name, was))} == {}


FIT = RELEASED["gx.fit"]


@pytest.mark.parametrize(
    ("name", "was"),
    [
        ("gx.refit", {}),
        ("gx.Fit.height", {}),
        ("gsmix fit --colour", {}),
        ("gx.fit", FIT | {"named": ["tolerance"]}),
        ("gx.fit", FIT | {"positional": ["data", "model"]}),
        ("gx.fit", FIT | {"positional": [*FIT["positional"], "block"]}),
        ("gx.fit", FIT | {"required": ["model"]}),
    ],
)
def test_each_kind_of_break_is_noticed(name, was):
    assert loss(name, was)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("full", ("ranks", False, False)),
        ("bootstrap", ("uniform", True, False)),
        ("joint", ("uniform", True, True)),
    ],
)
def test_members_that_the_manual_leaves_out_still_answer(kind, expected):
    fit = gx.load(Path(__file__).parent / "inference" / "saved" / f"version-1-{kind}.gsmix")
    problem = fit.problem
    assert (problem.margins, problem.first is not None, problem.joint) == expected
    assert not problem.known
    assert fit.estimate.model is fit.model
    assert fit.sensitivity.scores.shape == (len(fit.data.values), len(problem.free))
    assert fit.uncertainty is fit.sensitivity or isinstance(fit.uncertainty, gx.Bootstrap)
    notes = [*fit.fit_warnings, *fit.flatness_warning(), *fit.joint_warnings()]
    assert {*notes, *fit.monte_carlo_warning()} <= set(fit.warnings)
