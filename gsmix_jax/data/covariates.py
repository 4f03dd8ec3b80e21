"""The variables that a formula can name at each site: its covariates and its coordinates."""

import numpy as np

from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.data.names import NameIndex, listing
from gsmix_jax.data.site_checks import default_names
from gsmix_jax.data.sites import Sites
from gsmix_jax.errors import InputError
from gsmix_jax.special.pytree import pytree, static

_AXES = ("x", "y", "z")


class Labels:
    """Site names for messages. All instances are equal, so new names cause no recompilation."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = names

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Labels)

    def __hash__(self) -> int:
        return 0


@pytree
class Covariates:
    """Named columns with one number for each site, which is NaN where it is unknown."""

    columns: AnyArray  # (k, m)
    names: tuple[str, ...] = static()
    sites: Labels = static()

    @classmethod
    def of_points(cls, points: AnyArray) -> "Covariates":
        """Make the covariates x, y and z from (m, d) coordinates."""
        names = _AXES[: points.shape[1]]
        return cls(points.T[: len(names)], names, Labels(default_names(len(points))))

    @classmethod
    def of(cls, sites: Sites) -> "Covariates":
        """Collect the sites' own covariates, with x, y, lon and lat unless those names are taken.

        On the sphere too, x and y are km east and north in the plane about the sites' centre.
        """
        known: dict[str, Floats] = dict(zip(_AXES, sites.in_plane().coordinates.T, strict=False))
        if sites.projection is not None:
            known["lon"], known["lat"] = sites.projection.to_degrees(sites.coordinates)
        known.update(sites.covariates)
        return cls(np.array(list(known.values())), tuple(known), Labels(sites.names))

    def column(self, name: str) -> AnyArray:
        """Return a covariate by name, or raise an error that lists those that exist."""
        index = NameIndex(self.names)
        if name not in index:
            raise InputError(
                f"the sites have no covariate {name!r}{index.hint(name)}; they have "
                f"{listing(self.names)}. Add it to the sites file, or to gx.Sites(covariates=...); "
                "or if it varies in time, to a margin's record with data.with_covariates "
                "(--time-covariates)"
            )
        return self.columns[index.position(name)]
