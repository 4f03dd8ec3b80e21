"""The messages for a method that is given a model for which it was not written."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, get_args

from gsmix_jax.data.names import listing
from gsmix_jax.errors import InputError
from gsmix_jax.models import AbstractModel
from gsmix_jax.parameters import Part, parameters


def classes_in_words(classes: Any) -> str:
    """Name the models of a class, or of a tuple or a union of classes."""
    several: tuple[Any, ...] = classes if isinstance(classes, tuple) else get_args(classes)
    several = several or (classes,)
    return " or ".join(
        vars(each).get("family_in_words") or f"models of the class {each.__name__}"
        for each in several
    )


def try_hooks(method: Any, model: AbstractModel) -> None:
    """Refuse a model that lacks what the hooks of a user's method look for."""
    if not _is_ours(method):
        with explaining_mismatch(method, model):
            method.fewest_sites(model)
            if lacking := set(method.estimable(model)) - set(parameters(model)):
                raise KeyError(min(lacking))


def _is_ours(method: object) -> bool:
    return type(method).__module__.startswith("gsmix_jax.")


@contextmanager
def explaining_mismatch(method: object, model: AbstractModel) -> Iterator[None]:
    """Explain the failure of a user's method that looks for something that the model lacks."""
    try:
        yield
    except (KeyError, AttributeError) as error:
        if isinstance(error, KeyError):
            wanted = error.args[0] if error.args else None
        else:  # An absent part, such as the scale of a Gaussian model, is None.
            wanted = error.name if isinstance(error.obj, Part | None) else None
        if _is_ours(method) or not isinstance(wanted, str):
            raise
        raise InputError(
            f"{type(method).__name__} looks for {wanted!r}, which it does not find with this "
            f"{type(model).__name__}, whose parameters are {listing(list(parameters(model)))}; "
            "give it a model that it was written for, and name that class in its `serves`"
        ) from error
