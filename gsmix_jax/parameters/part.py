"""The base class of models and their parts, and access to their parameters by dotted name."""

import abc
import dataclasses
import difflib
from collections.abc import Iterable, Mapping
from functools import cache
from typing import ClassVar, NamedTuple, TypeVar

import equinox as eqx

from gsmix_jax.data.hints import Hints
from gsmix_jax.data.sites import Sites
from gsmix_jax.errors import InputError
from gsmix_jax.parameters.declaration import UNSET, Declaration, Scalar, Unset, as_number


class Parameter(NamedTuple):
    """A parameter's present value, with its declaration."""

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
        """List the parameters that this part holds itself, and not through another part.

        :meta private:
        """
        values = vars(self)
        own = {
            name: Parameter(value, rules)
            for name, rules in declarations(type(self)).items()
            if not (rules.optional if (value := values[name]) is None else _varies(value, rules))
        }
        further = type(self).further_fields(self).items()
        return own | {name: found for name, found in further if not _varies(*found)}

    def further_fields(self) -> dict[str, Parameter]:
        """List any fields beside the declared ones, such as "location.gmst", with their rules.

        Their names have a dot, and `stored` says where they are kept.

        :meta private:
        """
        return {}

    def stored(self, fields: Mapping[str, object]) -> Mapping[str, object]:
        """Translate new values of fields, among them further ones, into those of attributes.

        :meta private:
        """
        return fields

    def offers(self, child: str, found: Parameter) -> bool:
        """Tell whether a parameter of the part in field `child` is a parameter of this one too.

        :meta private:
        """
        return True

    def narrowed(self, name: str, found: Parameter) -> Parameter:
        """Apply any stricter constraint of this part to a nested parameter, given its path.

        :meta private:
        """
        return found

    def hints_for(self, child: str, hints: Hints) -> Hints:
        """Choose the hints from which the part in field `child` takes its starting values.

        :meta private:
        """
        return hints

    def fields_for(self, values: Mapping[str, Scalar]) -> Mapping[str, object]:
        """Translate new values of this part's own parameters into new values of its fields.

        :meta private:
        """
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
    """A description of how a parameter varies in space, given in place of a number.

    Its class-level flags say how a fit should treat it. `kind_of` reads them for any value.
    """

    margins_only: ClassVar[bool] = True  # Only a margin's parameter may be given so.
    per_site: ClassVar[bool] = False  # It has one value for each named site.
    shrunk: ClassVar[bool] = False  # A fit shrinks those values towards a common one.
    has_coefficients: ClassVar[bool] = False  # Its numbers are on the scale of the link already.
    shared: ClassVar[bool] = False  # It asks a fit for one value that all sites share.
    latent: ClassVar[bool] = False  # It is a random field, which only a posterior can fit.

    @property
    def is_set(self) -> bool:
        """Whether all of its numbers are known, so that it can be evaluated.

        :meta private:
        """
        return True

    @abc.abstractmethod
    def parameters_in(self, field: Declaration) -> dict[str, Parameter]:
        """List its parameters, with constraints that follow from the field in which it stands.

        :meta private:
        """

    def for_sites(self, sites: Sites) -> "Varying":
        """Prepare it for a fit at these sites, for example by placing a spline's knots.

        :meta private:
        """
        return self


def kind_of(value: object) -> type[Varying]:
    """Find the class whose flags describe a field's value, as in `kind_of(value).per_site`.

    A number, an array or an unset value gives `Varying` itself, of which `per_site`, `shrunk`,
    `has_coefficients`, `shared` and `latent` are all false.
    """
    return type(value) if isinstance(value, Varying) else Varying


AnyPart = TypeVar("AnyPart", bound=Part)


# Building an Equinox module is slow enough to matter in a small fit.
_unset = cache(Unset)


@cache
def declarations(cls: type[Part]) -> dict[str, Declaration]:
    """Look up the declaration of each field of a class that is a parameter."""
    fields = dataclasses.fields(cls)
    return {f.name: f.metadata["parameter"] for f in fields if "parameter" in f.metadata}


def _varies(value: object, rules: Declaration) -> bool:
    """Tell whether a value is a `Varying` that its field allows."""
    return rules.varies and isinstance(value, Varying) and (rules.by_site or not value.margins_only)


def _joined(prefix: str, name: str) -> str:
    return prefix + name if name.startswith("[") else f"{prefix}.{name}"


def _own(part: Part) -> dict[str, Parameter]:
    # The call goes through the class, as Equinox builds a module for each bound method.
    return type(part).own_parameters(part)


def children(part: Part) -> dict[str, Part]:
    """List the parts that a part holds directly, by the name of their field."""
    values = vars(part)
    names = type(part).__dataclass_fields__
    found = {name: values[name] for name in names if Part in type(values.get(name)).__mro__}
    further = type(part).further_fields(part).items()
    return found | {name: value for name, (value, _) in further if isinstance(value, Part)}


def parameters(part: Part) -> dict[str, Parameter]:
    """List every parameter of a model, by its dotted path."""
    nested, further = {}, type(part).further_fields(part).items()
    fields = declarations(type(part)) | {name: found.declaration for name, found in further}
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
    """List a part and all those within it, by the prefix of their parameters' names."""
    found = {path: part}
    for name, child in children(part).items():
        found |= parts(child, f"{path}{name}.")
    return found


def require_known(names: Iterable[str], known: Iterable[str]) -> None:
    """Raise an error, with a suggestion, for the first name that is not a known parameter."""
    known = dict.fromkeys(known)
    for name in names:
        if name not in known:
            close = [k for k in known if k.endswith(f".{name}")]
            close = close or difflib.get_close_matches(str(name), [*known], n=1, cutoff=0.8)
            hint = f" (did you mean {close[0]}?)" if close else ""
            raise InputError(
                f"the model has no parameter {name!r}{hint}; it has {', '.join(known) or 'none'}"
            )


def replace(part: AnyPart, values: Mapping[str, Scalar]) -> AnyPart:
    """Copy a model with some of its parameters changed.

    Args:
        part: A model, or a part of one, such as a correlation, law or margin.
        values: The new values, by the parameters' dotted names. They may be traced by JAX.

    Returns:
        An object of the same class. The original is not changed.

    Examples:
        >>> gx.replace(gx.margins.GPD(10.0, 2.0, 0.1), {"shape": -0.2})
        GPD(threshold=10, scale=2, shape=-0.2)
    """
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
    further = {name: own.pop(name) for name in type(part).further_fields(part) if name in own}
    # A further field's name begins with that of a declared one, and so takes its values first.
    for prefix, child in reversed(children(part).items()):
        within = [name for name in own if name.startswith((f"{prefix}.", f"{prefix}["))]
        if inner := {name[len(prefix) :].removeprefix("."): own.pop(name) for name in within}:
            changes[prefix] = _replace(child, inner)
    return with_fields(part, **changes, **further, **type(part).fields_for(part, own))


def with_fields(part: AnyPart, **fields: object) -> AnyPart:
    """Copy a part with some fields changed, and check nothing.

    The constructor is not called, as that of a user's subclass may take other arguments.
    """
    changed = object.__new__(type(part))
    vars(changed).update(vars(part), **type(part).stored(part, fields))
    return changed


def unset_names(part: Part) -> list[str]:
    """List the dotted names of the parameters that are unset."""
    return [name for name, (value, _) in parameters(part).items() if isinstance(value, Unset)]


def refuse_unset(names: list[str]) -> None:
    """Raise an error that says these parameters are unset, unless the list is empty."""
    if names:
        Unset(" and ".join(names)).refuse()


def require_set(part: Part, prefix: str = "") -> None:
    """Raise an error that names each parameter still unset."""
    refuse_unset([prefix + name for name in unset_names(part)])
