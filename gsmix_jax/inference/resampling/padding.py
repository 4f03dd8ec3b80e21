"""Gives the observations of many data sets one shape, so that they share compiled code."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from gsmix_jax.likelihoods.observations import Observations
from gsmix_jax.models.mixtures.gaps import GapGroup, Gaps


class Padding:
    """The largest counts met so far: of distinct levels, and of rows in each group of gaps."""

    def __init__(self) -> None:
        self.levels, self.groups, self.has_gaps = 0, dict[int, int](), False

    def widen(self, batch: Iterable[Observations]) -> None:
        for seen in batch:
            self.levels = max(self.levels, len(seen.levels.distinct) if seen.levels else 0)
            self.has_gaps |= seen.gaps.present is not None
            for rows, width in (group.sites.shape for group in seen.gaps.groups):
                self.groups[width] = max(self.groups.get(width, 0), rows)

    def pad(self, seen: Observations) -> Observations:
        levels, m, n = seen.levels, seen.geometry.count, len(seen.used)
        if levels is not None and (extra := self.levels - len(levels.distinct)):
            distinct = np.pad(levels.distinct, (0, extra), "edge")
            levels = dataclasses.replace(levels, distinct=distinct)
        own, groups = {group.sites.shape[1]: group for group in seen.gaps.groups}, []
        for width, count in sorted(self.groups.items(), reverse=True):
            groups.append(group := GapGroup(np.full(count, n), np.full((count, width), m)))
            if found := own.get(width):
                group.rows[: len(found.rows)] = found.rows
                group.sites[: len(found.rows)] = found.sites
        present = seen.gaps.present
        if present is None and self.has_gaps:
            present = np.ones((m, n), bool)
        return dataclasses.replace(seen, gaps=Gaps(present, tuple(groups)), levels=levels)
