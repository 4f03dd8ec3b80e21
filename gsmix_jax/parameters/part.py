"""The base of every model and of its parts, and their parameters by dotted name."""

import copy
import dataclasses
import difflib
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self, TypeVar

import equinox as eqx

from gsmix_jax.errors import InputError
from gsmix_jax.parameters.declaration import UNSET, Declaration, Scalar, Unset, as_number


class Parameter(NamedTuple):
    value: Scalar
    declaration: Declaration


class Part(eqx.Module):
    """An immutable module whose `parameter` fields are checked when it is built."""

    def __post_init__(self) -> None:
        for name, (value, _) in self.own_parameters().items():
            if value is UNSET:
                object.__setattr__(self, name, Unset(name))

    def __check_init__(self) -> None:
        for name, (value, declaration) in self.own_parameters().items():
            declaration.check(f"{type(self).__name__}'s {name}", value)

    def own_parameters(self) -> dict[str, Parameter]:
        """The parameters that this part holds itself, and not through another part."""
        return {
            field.name: Parameter(getattr(self, field.name), field.metadata["parameter"])
            for field in dataclasses.fields(self)
            if "parameter" in field.metadata
        }

    def with_own_parameters(self, values: Mapping[str, Scalar]) -> Self:
        return self.with_fields(values)

    def with_fields(self, fields: Mapping[str, object]) -> Self:
        """A copy with these fields changed, whatever the class's constructor takes."""
        changed = copy.copy(self)
        for name, value in fields.items():
            object.__setattr__(changed, name, value)
        return changed

    def parts(self) -> dict[str, "Part"]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: value for name, value in fields.items() if isinstance(value, Part)}

    def __repr__(self) -> str:
        def show(value: object) -> str:
            return f"{value:.6g}" if isinstance(value, float) else repr(value)

        fields = ((f.name, getattr(self, f.name)) for f in dataclasses.fields(self) if f.repr)
        shown = ", ".join(f"{name}={show(value)}" for name, value in fields if value is not None)
        return f"{type(self).__name__}({shown})"

    def __init_subclass__(cls, **options: object) -> None:
        # The dataclass machinery would otherwise give each subclass Equinox's repr, which hides
        # the values of arrays.
        super().__init_subclass__(**options)
        if "__repr__" not in vars(cls):
            cls.__repr__ = Part.__repr__


AnyPart = TypeVar("AnyPart", bound=Part)


def parameters(part: Part) -> dict[str, Parameter]:
    """Every parameter of a model, by its dotted path."""
    nested = {
        f"{prefix}.{name}": found
        for prefix, child in part.parts().items()
        for name, found in parameters(child).items()
    }
    return nested | part.own_parameters()


def require_known(names: Iterable[str], known: Iterable[str]) -> None:
    known = list(known)
    for name in names:
        if name not in known:
            close = [k for k in known if k.endswith(f".{name}")]
            close = close or difflib.get_close_matches(str(name), known, n=1, cutoff=0.8)
            hint = f" (did you mean {close[0]}?)" if close else ""
            raise InputError(
                f"the model has no parameter {name!r}{hint}; it has {', '.join(known) or 'none'}"
            )


def replace(part: AnyPart, values: Mapping[str, Scalar]) -> AnyPart:
    """A copy of a model with the named parameters changed. The values may be traced."""
    known = parameters(part)
    require_known(values, known)
    numbers = {name: as_number(value) for name, value in values.items()}
    for name, value in numbers.items():
        known[name].declaration.check(name, value)
    return _replace(part, numbers)


def _replace(part: AnyPart, values: Mapping[str, Scalar]) -> AnyPart:
    children = {}
    for prefix, child in part.parts().items():
        inner = {k.partition(".")[2]: v for k, v in values.items() if k.startswith(f"{prefix}.")}
        if inner:
            children[prefix] = _replace(child, inner)
    own = {name: values[name] for name in part.own_parameters() if name in values}
    part = part.with_fields(children) if children else part
    return part.with_own_parameters(own) if own else part


def unset_names(part: Part) -> list[str]:
    return [name for name, (value, _) in parameters(part).items() if isinstance(value, Unset)]


def refuse_unset(names: list[str]) -> None:
    if names:
        Unset(" and ".join(names)).refuse()


def require_set(part: Part, prefix: str = "") -> None:
    """Raise an error that names each parameter still unset."""
    refuse_unset([prefix + name for name in unset_names(part)])
