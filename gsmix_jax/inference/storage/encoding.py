"""Models and methods as plain JSON values, and back.

A class is written by name, and found again only among those that the program has already
defined, so that opening a file imports and runs nothing of the file's choosing.
"""

import dataclasses
import importlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
import numpyro.distributions

from gsmix_jax.errors import InputError
from gsmix_jax.kernels import AbstractKernel
from gsmix_jax.laws.without_tfp import TFP
from gsmix_jax.laws.wrapped import is_distribution, wrap
from gsmix_jax.likelihoods import AbstractMethod
from gsmix_jax.models import AbstractMarginal, Quadrature, SortedSimulation
from gsmix_jax.parameters import Part, Unset

Json = bool | int | float | str | Sequence["Json"] | Mapping[str, "Json"] | None

_ROOTS = (Part, AbstractMethod, AbstractMarginal, Quadrature, SortedSimulation, Unset)


def _descendants(root: type) -> Iterator[type]:
    yield root
    for child in root.__subclasses__():
        yield from _descendants(child)


def _class_name(cls: type) -> str:
    """Name a class. The library's own go by their bare names, so that they may move."""
    ours = cls.__module__.startswith("gsmix_jax.")
    if not ours:
        return f"{cls.__module__}:{cls.__qualname__}"
    return "kernels." * issubclass(cls, AbstractKernel) + cls.__name__


def _find_class(name: str) -> type:
    known = [cls for root in _ROOTS for cls in _descendants(root)]
    bare = name.rpartition(":")[2]
    # A user's class may have been saved from a script or notebook, and imported since.
    moved = [c for c in known if ":" in name and _class_name(c).endswith(f":{bare}")]
    if matches := [cls for cls in known if _class_name(cls) == name] or moved:
        return matches[-1]
    raise InputError(f"the fit uses the class {bare}; define or import it before loading")


def _find_family(library: str, name: str) -> type:
    if library == "numpyro":
        families = numpyro.distributions
    else:
        try:
            families = importlib.import_module(TFP).distributions
        except (ImportError, AttributeError):
            raise InputError(
                "the fit uses TensorFlow Probability, which is absent or too old for this JAX; "
                "uninstall any tensorflow-probability, and install the [tfp] extra"
            ) from None
    family = getattr(families, name, None)
    if not (isinstance(family, type) and issubclass(family, families.Distribution)):
        raise InputError(
            f"{name} is not one of {library}'s own distributions, so it cannot be saved or loaded; "
            "write the law as a subclass of gx.laws.AbstractLaw"
        )
    return family


def encode(value: object) -> Json:
    """Turn a model, a method or any part of one into JSON values.

    Python's own scalars stand for themselves. Anything else becomes an object with one tag.
    """
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return {"array": np.asarray(value).tolist(), "dtype": str(value.dtype)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return {"tuple" if isinstance(value, tuple) else "list": [encode(v) for v in value]}
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"dict": {key: encode(item) for key, item in value.items()}}
    if isinstance(value, _ROOTS):
        fields = {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"class": _class_name(type(value)), "fields": fields}
    if is_distribution(value):
        return {"distribution": encode(wrap(value))}
    if isinstance(value, type):
        library = "tfp" if value.__module__.startswith("tensorflow_probability") else "numpyro"
        if _find_family(library, value.__name__) is value:
            return {"family": value.__name__, "library": library}
    raise InputError(
        f"the model holds {value!r}, which cannot be saved; a saved part may hold numbers, text, "
        "arrays and other parts"
    )


def _rebuild(cls: type[eqx.Module], saved: dict[str, object]) -> eqx.Module:
    """Fill the fields directly, as a user's constructor may take other arguments."""
    instance = object.__new__(cls)
    fields = {field.name: field.default for field in dataclasses.fields(cls)} | saved
    if len(fields) > len(dataclasses.fields(cls)) or any(
        value is dataclasses.MISSING for value in fields.values()
    ):
        raise InputError(f"{cls.__name__} was saved with other fields: {', '.join(saved)}")
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
    if isinstance(instance, Part):
        Part.__check_init__(instance)
    return instance


def decode(value: Any) -> Any:
    """Rebuild what `encode` was given."""
    match value:
        case {"array": items, "dtype": dtype}:
            return np.array(items, dtype)[()]
        case {"tuple": items}:
            return tuple(map(decode, items))
        case {"list": items}:
            return list(map(decode, items))
        case {"dict": items}:
            return {key: decode(item) for key, item in items.items()}
        case {"class": name, "fields": fields}:
            return _rebuild(_find_class(name), {k: decode(v) for k, v in fields.items()})
        case {"distribution": wrapped}:
            return decode(wrapped).distribution
        case {"family": name, "library": library}:
            return _find_family(library, name)
    return value
