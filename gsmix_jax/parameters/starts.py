"""Starting values for a model's parameters, taken from rough summaries of the data."""

from collections.abc import Collection

from gsmix_jax.data.hints import Hints
from gsmix_jax.parameters.part import Part, children, parameters, parts


def _hints_by_path(part: Part, hints: Hints, path: str = "") -> dict[str, Hints]:
    """Find the hints of each parameter, as the parts that contain it have adjusted them."""
    found = dict.fromkeys((path + name for name in type(part).own_parameters(part)), hints)
    for name, child in children(part).items():
        found |= _hints_by_path(child, type(part).hints_for(part, name, hints), f"{path}{name}.")
    return found


def starting_values(part: Part, names: Collection[str], hints: Hints) -> dict[str, float]:
    """Choose a starting value for each of the named parameters."""
    if not names:
        return {}
    found, own = parameters(part), _hints_by_path(part, hints)
    return {name: found[name].declaration.starting_value(own[name]) for name in names}


def all_starting_values(part: Part, names: Collection[str], hints: Hints) -> list[dict[str, float]]:
    """List the distinct starts of all the attempts that a part asks for, most promising first."""
    starts = [starting_values(part, names, hints)]
    for attempt in range(1, max(each.attempts for each in parts(part).values())):
        if (values := starting_values(part, names, hints.but(attempt=attempt))) not in starts:
            starts.append(values)
    return starts
