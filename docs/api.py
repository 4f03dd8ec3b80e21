"""Writes the API reference from the docstrings: `python docs/api.py`."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any

import gsmix_jax as gx

PAGE = Path(__file__).with_name("api.md")
SECTIONS = {
    "Data": ("data",),
    "Models": ("models",),
    "Correlations": ("correlations",),
    "Parameters": ("parameters",),
    "Likelihoods": ("likelihoods",),
    "Inference": ("inference",),
    "Analysis and plots": ("analysis",),
    "Devices and errors": ("devices", "errors"),
}
NAMESPACES = ("datasets", "laws", "kernels", "margins", "special")
HIDDEN = ":meta private:"
PUBLIC = {
    f"{prefix}.{name}": item
    for prefix, space in {"gx": gx, **{f"gx.{n}": getattr(gx, n) for n in NAMESPACES}}.items()
    for name in space.__all__
    if callable(item := getattr(space, name))
}
_OPENINGS = {
    "Attributes:": ["Attributes:", ""],
    "Returns:": ["Returns:"],
    "Examples:": ["```pycon"],
}
# Users get these from functions, and use their members.
RESULTS = (
    *(gx.Fit, gx.MarginFit, gx.Posterior, gx.Bootstrap, gx.Profile, gx.BoundaryTest),
    *(gx.Prediction, gx.Check, gx.Season, gx.Analysis),
)


def _call(name: str, item: Any) -> str:
    if item in RESULTS or not callable(item) or name.rpartition(".")[2].startswith("Abstract"):
        return name
    if inspect.isclass(item) and issubclass(item, Exception):
        return name
    plain = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(item).parameters.values()
        if each.name not in ("self", "cls")
    ]
    return name + str(inspect.Signature(plain))


def _text(own: str) -> str:
    """Write a docstring in Markdown: its prose, its arguments, its result and any example."""
    lines, section = [], None
    for line in inspect.cleandoc(own).splitlines():
        if line in ("Args:", "Attributes:", "Returns:", "Examples:"):
            lines += ["```"] * (section == "Examples:") + _OPENINGS.get(line, [])
            section = line
        elif section == "Examples:":
            lines.append(line[4:])
        elif section in ("Args:", "Attributes:") and re.match(r"    \S", line):
            name, _, meaning = line.strip().replace("*", r"\*").partition(": ")
            lines.append(f"- `{name}`: {meaning}")
        else:
            indent = 4 if section == "Returns:" else 6 if section and line[:1] == " " else 0
            lines.append(line[indent:].replace("*", r"\*"))
    return "\n".join(lines + ["```"] * (section == "Examples:")).strip()


def _members(kind: type) -> Iterator[str]:
    """List what a class defines or takes from a base that has no entry, but for its machinery."""
    bases = takewhile(lambda base: base is kind or base not in PUBLIC.values(), kind.__mro__)
    ours = [base for base in bases if base.__module__.startswith("gsmix_jax")]
    listed = kind.__mro__[len(ours)]
    found = {name: member for base in reversed(ours) for name, member in vars(base).items()}
    for name, member in found.items():
        is_property = isinstance(member, property | cached_property)
        if name[0] == "_" or not (is_property or inspect.isroutine(member)):
            continue
        text = inspect.getdoc(getattr(kind, name)) or ""
        if HIDDEN not in text and not hasattr(listed, name):
            called = name if is_property else _call(name, getattr(kind, name))
            details = _text(text.partition("Examples:")[0]).replace("\n", "\n  ")
            yield re.sub(r" +$", "", f"- `{called}`: {details}", flags=re.M)


def _entry(name: str, item: Any) -> str:
    if item is gx.analyse and name != "gx.analyse":
        return f"### `{name}`\n\nAnother spelling of `gx.analyse`."
    members = list(_members(item)) if inspect.isclass(item) else []
    parts = [f"### `{_call(name, item)}`", _text(item.__doc__), *["Members:"] * bool(members)]
    return "\n\n".join(filter(None, [*parts, "\n".join(members)]))


def page() -> str:
    parts = [
        "# API reference",
        "`python docs/api.py` writes this page from the docstrings. A class also has the members "
        "of its abstract base. `gx.MIXTURES` holds the named mixtures, and `gx.UNSET` is a value "
        "that is left to the data. Anything else that is not listed here is internal.",
    ]
    for title, layers in SECTIONS.items():
        top = {name: item for name, item in PUBLIC.items() if name.count(".") == 1}
        chosen = (name for name, item in top.items() if item.__module__.split(".")[1] in layers)
        parts += [f"## {title}", *(_entry(name, PUBLIC[name]) for name in chosen)]
    for space in (f"gx.{name}" for name in NAMESPACES):
        chosen = (name for name in PUBLIC if name.startswith(f"{space}."))
        parts += [f"## {space}", *(_entry(name, PUBLIC[name]) for name in chosen)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
