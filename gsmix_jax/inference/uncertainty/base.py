"""What a sandwich, a bootstrap and a posterior's draws each provide."""

import abc
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from gsmix_jax.data import Sites
from gsmix_jax.data.arrays import Floats
from gsmix_jax.margins import AbstractMargin
from gsmix_jax.margins.conditions import Conditions
from gsmix_jax.models import AbstractModel

Intervals = dict[str, tuple[float, float]]


class Variant(NamedTuple):
    """A plausible model, with the margins or the record that go with it."""

    model: AbstractModel
    margin: AbstractMargin | None = None  # At the sites that were asked for, if it varies too.
    record: Floats | None = None  # For a fit on ranks, the (n, m) values of another record.
    simulated: bool = False  # Whether that record is on the fitted model's scale.


class AbstractUncertainty(abc.ABC):
    """The error of a model's fitted parameters."""

    # Whether the plausible models are draws of the truth. Otherwise they scatter about the estimate
    # as that does about the truth, and a basic interval from them corrects its bias.
    is_posterior: ClassVar[bool] = False

    @property
    @abc.abstractmethod
    def covariance(self) -> pd.DataFrame:
        """The covariance of the parameters, on their natural scale."""

    @property
    def standard_errors(self) -> dict[str, float]:
        """The standard error of each parameter, or NaN where there is none to give."""
        covariance = self.covariance
        return dict(zip(covariance.index, np.sqrt(np.diagonal(covariance)).tolist(), strict=True))

    @property
    def corrected_estimates(self) -> dict[str, float]:
        """The estimates without their bias, of those parameters whose intervals correct one."""
        return {}

    @abc.abstractmethod
    def intervals(self, level: float) -> Intervals:
        """Give each parameter's interval at this confidence level."""

    @abc.abstractmethod
    def plausible_models(self, most: int) -> list[AbstractModel]:
        """Give up to so many models that scatter as much as the fit is uncertain."""

    @property
    @abc.abstractmethod
    def warnings(self) -> list[str]:
        """The reasons to doubt these errors."""

    def variants(self, most: int, sites: Sites | None, conditions: Conditions) -> Iterator[Variant]:
        """Give the plausible models, each with its margins at these sites under these conditions.

        With no sites the margins are left out. A sandwich gives no variants, as it passes its error
        on by the delta method.
        """
        return iter(())
