"""Where the data would start a model's parameters."""

from collections.abc import Collection

from gsmix_jax.data.hints import Hints
from gsmix_jax.parameters.part import Part, children, parameters, parts


def _hints_by_path(part: Part, hints: Hints, path: str = "") -> dict[str, Hints]:
    found = dict.fromkeys((path + name for name in type(part).own_parameters(part)), hints)
    for name, child in children(part).items():
        found |= _hints_by_path(child, type(part).hints_for(part, name, hints), f"{path}{name}.")
    return found


def starting_values(part: Part, names: Collection[str], hints: Hints) -> dict[str, float]:
    if not names:
        return {}
    found, own = parameters(part), _hints_by_path(part, hints)
    return {name: found[name].declaration.starting_value(own[name]) for name in names}


def all_starting_values(part: Part, names: Collection[str], hints: Hints) -> list[dict[str, float]]:
    """The distinct starts of every attempt that some part asks for, the likeliest first."""
    starts = [starting_values(part, names, hints)]
    for attempt in range(1, max(each.attempts for each in parts(part).values())):
        if (values := starting_values(part, names, hints.but(attempt=attempt))) not in starts:
            starts.append(values)
    return starts
