"""The base of every model and of its parts, and their parameters by dotted name."""

import abc
import dataclasses
import difflib
from collections.abc import Iterable, Mapping
from functools import cache
from typing import ClassVar, NamedTuple, TypeVar

import equinox as eqx

from gsmix_jax.data.hints import Hints
from gsmix_jax.errors import InputError
from gsmix_jax.parameters.declaration import UNSET, Declaration, Scalar, Unset, as_number


class Parameter(NamedTuple):
    value: Scalar
    declaration: Declaration


class Part(eqx.Module):
    """An immutable module whose `parameter` fields are checked when it is built."""

    attempts: ClassVar[int] = 1  # How many starts a fit should try.

    def __post_init__(self) -> None:
        for name, (value, _) in _own(self).items():
            if value is UNSET:
                object.__setattr__(self, name, _unset(name))

    def __check_init__(self) -> None:
        for name, (value, declaration) in _own(self).items():
            declaration.check(f"{type(self).__name__}'s {name}", value)

    def own_parameters(self) -> dict[str, Parameter]:
        """The parameters that this part holds itself, and not through another part."""
        values = vars(self)
        return {
            name: Parameter(value, rules)
            for name, rules in declarations(type(self)).items()
            if not (rules.optional if (value := values[name]) is None else _varies(value, rules))
        }

    def offers(self, child: str, found: Parameter) -> bool:
        """Whether a parameter of the part in this field counts as one of this part too."""
        return True

    def narrowed(self, name: str, found: Parameter) -> Parameter:
        """Such a parameter, by its dotted path, with any stricter rules of this part."""
        return found

    def hints_for(self, child: str, hints: Hints) -> Hints:
        """The hints from which the part in this field takes its starting values."""
        return hints

    def fields_for(self, values: Mapping[str, Scalar]) -> Mapping[str, object]:
        """The fields that change when these of its own parameters do."""
        return values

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


class Varying(Part):
    """What may stand in a declared field in place of a number, and varies in space."""

    margins_only: ClassVar[bool] = True

    @abc.abstractmethod
    def parameters_in(self, field: Declaration) -> dict[str, Parameter]:
        """Its parameters, with the rules that follow from those of that field."""


AnyPart = TypeVar("AnyPart", bound=Part)


# Building a module is slow enough for a small fit to feel.
_unset = cache(Unset)


@cache
def declarations(cls: type[Part]) -> dict[str, Declaration]:
    fields = dataclasses.fields(cls)
    return {f.name: f.metadata["parameter"] for f in fields if "parameter" in f.metadata}


def _varies(value: object, rules: Declaration) -> bool:
    return rules.varies and isinstance(value, Varying) and (rules.by_site or not value.margins_only)


def _joined(prefix: str, name: str) -> str:
    return prefix + name if name.startswith("[") else f"{prefix}.{name}"


def _own(part: Part) -> dict[str, Parameter]:
    # Through the class: Equinox builds a module for each bound method.
    return type(part).own_parameters(part)


def children(part: Part) -> dict[str, Part]:
    values = vars(part)
    names = type(part).__dataclass_fields__
    return {name: values[name] for name in names if Part in type(values.get(name)).__mro__}


def parameters(part: Part) -> dict[str, Parameter]:
    """Every parameter of a model, by its dotted path."""
    nested, fields = {}, declarations(type(part))
    for prefix, child in children(part).items():
        if prefix in fields and isinstance(child, Varying):
            inner = child.parameters_in(fields[prefix])
        else:
            inner = parameters(child)
        for name, found in inner.items():
            if type(part).offers(part, prefix, found):
                path = _joined(prefix, name)
                nested[path] = type(part).narrowed(part, path, found)
    return nested | _own(part)


def parts(part: Part, path: str = "") -> dict[str, Part]:
    """A part and all those within it, by the prefix of their parameters' names."""
    found = {path: part}
    for name, child in children(part).items():
        found |= parts(child, f"{path}{name}.")
    return found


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
    if not values:
        return part
    known = parameters(part)
    require_known(values, known)
    numbers = {name: as_number(value) for name, value in values.items()}
    for name, value in numbers.items():
        known[name].declaration.check(name, value)
    return _replace(part, numbers)


def _replace(part: AnyPart, values: Mapping[str, Scalar]) -> AnyPart:
    changes, own = {}, dict(values)
    for prefix, child in children(part).items():
        within = [name for name in values if name.startswith((f"{prefix}.", f"{prefix}["))]
        if inner := {name[len(prefix) :].removeprefix("."): own.pop(name) for name in within}:
            changes[prefix] = _replace(child, inner)
    return with_fields(part, **changes, **type(part).fields_for(part, own))


def with_fields(part: AnyPart, **fields: object) -> AnyPart:
    """An unchecked copy. The constructor is passed over, as a user's may take other arguments."""
    changed = object.__new__(type(part))
    vars(changed).update(vars(part), **fields)
    return changed


def unset_names(part: Part) -> list[str]:
    return [name for name, (value, _) in parameters(part).items() if isinstance(value, Unset)]


def refuse_unset(names: list[str]) -> None:
    if names:
        Unset(" and ".join(names)).refuse()


def require_set(part: Part, prefix: str = "") -> None:
    """Raise an error that names each parameter still unset."""
    refuse_unset([prefix + name for name in unset_names(part)])
