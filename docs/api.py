"""Writes the API reference from the docstrings: `python docs/api.py`."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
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
_OPENINGS = {"Returns:": ["Returns:"], "Examples:": ["```pycon"]}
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


def _text(item: Any) -> str:
    """The docstring's prose, then its arguments as a list, its result and any example."""
    own = item.__doc__ or ""
    if own.startswith(f"{getattr(item, '__name__', '')}("):
        return ""  # A dataclass's automatic one.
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
    if kind in RESULTS and dataclasses.is_dataclass(kind):
        yield "- " + ", ".join(f"`{field.name}`" for field in dataclasses.fields(kind))
    inherited = vars(kind.__base__) if kind is gx.Analysis else {}
    for name, member in {**inherited, **vars(kind)}.items():
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        if name[0] != "_" and inspect.isfunction(function) and name not in ("pack", "require_of"):
            called = name if isinstance(member, property | cached_property) else _call(name, member)
            first = " ".join(_text(function).partition("\n\n")[0].split())
            yield f"- `{called}`{': ' * bool(first)}{first}"


def _entry(name: str, item: Any) -> str:
    if item is gx.analyse and name != "gx.analyse":
        return f"### `{name}`\n\nAnother spelling of `gx.analyse`."
    members = "\n".join(_members(item)) if item in (*RESULTS, gx.Data, gx.Sites) else ""
    return "\n\n".join(filter(None, [f"### `{_call(name, item)}`", _text(item), members]))


def page() -> str:
    parts = [
        "# API reference",
        "`python docs/api.py` writes this page from the docstrings. What every model can do is "
        "under [Models](models.md), with `gx.MIXTURES`, the named ones, and `gx.UNSET`, a value "
        "that is left to the data. Anything else that is not listed here is internal.",
    ]
    public = {name: item for name in gx.__all__ if callable(item := getattr(gx, name))}
    for title, layers in SECTIONS.items():
        chosen = (name for name, item in public.items() if item.__module__.split(".")[1] in layers)
        parts += [f"## {title}", *(_entry(f"gx.{name}", public[name]) for name in chosen)]
    for title in NAMESPACES:
        module = getattr(gx, title)
        items = ((name, getattr(module, name)) for name in module.__all__)
        entries = (_entry(f"gx.{title}.{name}", item) for name, item in items if callable(item))
        parts += [f"## gx.{title}", *entries]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
