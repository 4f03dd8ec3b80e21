"""Every public name has a docstring that stands alone, and its examples run."""

import doctest
import importlib
import inspect
import pkgutil
import re
import warnings
from functools import cached_property

import jax
import matplotlib
import numpy as np
import pandas as pd
import pytest

import gsmix_jax as gx

HIDDEN = ":meta private:"
# Users get these from functions, and do not construct them.
RESULTS = (
    *(gx.Fit, gx.MarginFit, gx.Posterior, gx.Bootstrap, gx.Profile, gx.BoundaryTest),
    *(gx.Prediction, gx.Check, gx.Season, gx.Analysis),
)


def public_items():
    """Each exported function and class, by where it is defined."""
    spaces = gx, gx.datasets, gx.laws, gx.kernels, gx.margins, gx.special
    items = (getattr(space, name) for space in spaces for name in space.__all__)
    return {f"{item.__module__}.{item.__name__}": item for item in items if callable(item)}


def members_of(cls):
    """Each method and property that we define on a class, with the docstring that it shows."""
    for base in (base for base in cls.__mro__ if base.__module__.startswith("gsmix_jax")):
        for name, member in vars(base).items():
            is_property = isinstance(member, property | cached_property)
            if name[0] == "_" or not (is_property or inspect.isroutine(member)):
                continue
            text = inspect.getdoc(getattr(base, name)) or ""
            if HIDDEN not in text:
                function = None if is_property else getattr(base, name)
                yield f"{base.__module__}.{base.__name__}.{name}", (base, function, text)


ITEMS = public_items()
MEMBERS = dict(m for cls in ITEMS.values() if inspect.isclass(cls) for m in members_of(cls))


def section(text, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?|\n)+)", text, re.M)
    return found[1] if found else ""


def check_summary(text):
    assert re.fullmatch(r"[^a-z\s].*\.", text.partition("\n")[0]), "open with one whole sentence"


def check_arguments(function, text):
    given = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    assert sorted(re.findall(r"^    \**(\w+):", section(text, "Args"), re.M)) == sorted(given)


def check_result(function, text):
    gives = inspect.signature(function).return_annotation not in (None, "None")
    assert bool(section(text, "Returns") or section(text, "Yields")) == gives


@pytest.mark.parametrize("name", ITEMS)
def test_a_public_function_or_class_is_documented(name):
    item = ITEMS[name]
    check_summary(text := inspect.cleandoc(item.__doc__ or ""))
    if not inspect.isclass(item):
        check_result(item, text)
    elif item.__name__.startswith("Abstract") or issubclass(item, Exception):
        return
    if item in RESULTS:
        assert section(text, "Attributes")
    else:
        check_arguments(item, text)
    assert ">>>" in section(text, "Examples")


@pytest.mark.parametrize("name", MEMBERS)
def test_a_public_member_is_documented(name):
    owner, function, text = MEMBERS[name]
    check_summary(text)
    if function is not None:
        check_arguments(function, text)
        check_result(function, text)
        assert owner not in (*RESULTS, gx.Data, gx.Sites) or ">>>" in section(text, "Examples")


def modules_with_examples():
    names = (found.name for found in pkgutil.walk_packages(gx.__path__, "gsmix_jax."))
    modules = (importlib.import_module(name) for name in names if "__main__" not in name)
    return [module.__name__ for module in modules if ">>>" in inspect.getsource(module)]


@pytest.mark.study
@pytest.mark.parametrize("name", modules_with_examples())
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    module, names = importlib.import_module(name), {"gx": gx, "jax": jax, "np": np, "pd": pd}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gx.GsmixWarning)
        for example in doctest.DocTestFinder().find(module, globs=names):
            runner.run(example)
    importlib.import_module("matplotlib.pyplot").close("all")
    assert runner.tries == inspect.getsource(module).count(">>> ")
    assert runner.failures == 0
