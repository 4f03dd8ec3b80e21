"""What every method of fitting provides, and what a likelihood of one's own must define."""

import abc
import dataclasses
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gsmix_jax.data import Data
from gsmix_jax.data.arrays import Floats, Indices, Mask
from gsmix_jax.data.ranks import uniform_ranks
from gsmix_jax.errors import InputError, warn
from gsmix_jax.likelihoods.mismatch import classes_in_words, try_hooks
from gsmix_jax.likelihoods.observations import Observations, Values
from gsmix_jax.likelihoods.preparation import (
    UNCENSORED_TIES,
    Margins,
    compressed,
    copula_probabilities,
    prepare,
)
from gsmix_jax.models import AbstractModel
from gsmix_jax.models.base import ANY_MODEL_METHOD, Outcome, require_model
from gsmix_jax.parameters import parameters

_FEW_RANKS = 100, 30  # For a joint likelihood, and for a composite one.


class AbstractMethod(eqx.Module):
    """A way to estimate a model from a record: a likelihood, or an estimator that maximises none.

    Attributes:
        serves: The class of the models that it can fit.
    """

    serves: ClassVar[type[AbstractModel]] = AbstractModel
    # Whether it can estimate the margins together with the model.
    joint: ClassVar[bool] = False
    # Whether it is conditional on a latent field, so that only a posterior can use it.
    needs_latent: ClassVar[bool] = False
    # Whether it is a sum over tables of classes. Such a likelihood needs no density and no dense
    # matrix, and it classifies by rank even where there are margins.
    counts_classes: ClassVar[bool] = False
    # Whether it reads the same observations as the likelihood that its fits report.
    shares_observations: ClassVar[bool] = True

    # Equinox would build a module for each call of a method, which is a tenth of a small fit's
    # time. That serves to pass a bound method into `jit`, which nothing does with these.
    __getattribute__ = object.__getattribute__

    # The hooks below take `model: Any`, as each subclass narrows it to the class that it serves.

    @property
    @abc.abstractmethod
    def likelihood(self) -> "AbstractLikelihood":
        """The likelihood that a fit by this method reports.

        :meta private:
        """

    def prepare(self, data: Data, margins: Margins) -> Observations:
        """Do, once, the work that depends on the data alone.

        An override can put what it works out, such as a choice of pairs, in the `tasks` of the
        result, by `dataclasses.replace`. If it counts a value's density other than once, it sets
        their `counted` too.

        Args:
            data: The record.
            margins: The scale of its values: "ranks" for any, "uniform" or "model".

        Returns:
            The record as compiled code takes it.
        """
        return prepare(data, margins)

    def estimable(self, model: Any) -> list[str]:
        """Name the parameters that this method can fit, which by default are all.

        Args:
            model: A model that the method serves.

        Returns:
            Their dotted names.
        """
        return list(parameters(model))

    def fewest_sites(self, model: Any) -> int:
        """Give the least number of sites that this method needs, which by default is 2.

        Args:
            model: A model that the method serves.

        Returns:
            That number.
        """
        return 2

    def for_sites(self, given: Sequence[str], kept: Sequence[str]) -> Self:
        """Resolve any settings that go by site, once the unusable sites have been left out.

        Args:
            given: The names of the sites in the user's record.
            kept: The names of those that are fitted.

        Returns:
            The method for the sites that are kept.
        """
        return self

    def diagnose(self, model: Any, outcome: Outcome) -> list[str]:
        """Say what a reader of an estimate by this method should be warned of.

        Args:
            model: The fitted model.
            outcome: The sites of the fit, and how it ended.

        Returns:
            The warnings, which the fit issues and keeps.
        """
        return []

    def is_for(self, model: AbstractModel) -> bool:
        """Tell whether a model is of a family that this method can fit.

        :meta private:
        """
        return isinstance(model, self.serves)

    @property
    def served_in_words(self) -> str:
        """The families that it can fit, for a message.

        :meta private:
        """
        return classes_in_words(self.serves)

    def check_model(self, model: AbstractModel) -> None:
        """Refuse a model that this method cannot fit, and name a method that can.

        :meta private:
        """
        require_model(model)
        reason = model.lack_of_density()
        if not self.is_for(model):
            general = [ANY_MODEL_METHOD] * (not model.time_parameters)
            ways = dict.fromkeys([*[model.usual_methods] * (not reason), *general])
            raise InputError(
                f"{type(self).__name__} is for {self.served_in_words}, and cannot fit "
                f"{type(model).__name__}; use {', or '.join(ways)}"
            )
        if reason and not (self.counts_classes or self.needs_latent):
            raise InputError(reason)
        try_hooks(self, model)

    def has_log_likelihood(self, model: AbstractModel) -> bool:
        """Tell whether `likelihood` can be evaluated at a model that this method has fitted.

        :meta private:
        """
        return True

    @property
    def censored_below(self) -> Floats | float | None:
        """The probability below which values are censored, for all sites or for each; or None.

        :meta private:
        """
        return None

    def exceedances(self, observations: Observations) -> Floats | None:
        """Mark the (m, n) values that are above the threshold, if the method has one.

        :meta private:
        """
        return None

    @property
    def longest_lag(self) -> int:
        """The most steps in time between two values that share a term.

        :meta private:
        """
        return 0

    def for_replicates(self, data: Data, rows: Indices | None) -> "AbstractMethod":
        """Give this method as it is fitted to a resample of a record that it accepted.

        The resample is made of these rows, or with None it is simulated at the record's times.

        :meta private:
        """
        return self

    def warn_of_ranks(self, rows: int, sites: int) -> None:
        """Warn if this many values at a typical site are too few for ranks.

        :meta private:
        """
        if rows < _FEW_RANKS[self.likelihood.composite]:
            warn(
                f"with {rows} values at a typical site, ranks bias the estimates; the corrected "
                "estimates and the intervals allow for that, but only roughly"
            )


class AbstractLikelihood(AbstractMethod):
    """A method whose estimate maximises a sum of one term for each row.

    To write a likelihood of your own, subclass this and define `row_terms`. Its settings are its
    fields, which are saved with a fit, and so must be numbers, text, arrays or tuples of them. It
    then serves `gx.fit`, `gx.log_likelihood`, `gx.bootstrap`, `gx.profile` and
    `gx.sample_posterior`, with every treatment of the margins and with sandwich errors.

    Attributes:
        serves: The class of the models that it can fit; by default any.
        composite: Whether it is not the joint density of a row, so that AIC means nothing, CLIC
            takes its place, and a posterior is adjusted.
        joint: Whether margins may be fitted together with the model. It must be False for a
            likelihood that conditions the margins away.
    """

    joint: ClassVar[bool] = True
    composite: ClassVar[bool] = False
    # Whether it uses random numbers, and so gives `replicates` with others.
    simulated: ClassVar[bool] = False
    # Whether rows that it cannot tell apart share one term.
    shares_rows: ClassVar[bool] = False
    # How the warning of heavy ties ends.
    on_ties: ClassVar[str] = UNCENSORED_TIES

    @abc.abstractmethod
    def row_terms(self, model: Any, observations: Observations, values: Values) -> Array:
        """Compute each row's term of the log-likelihood, as a pure function in JAX.

        Args:
            model: The model, with traced parameters.
            observations: What `prepare` made of the record, with the sites and the gaps.
            values: The values on the model's scale, and for a copula the sum of each row's log
                marginal densities, which a term must subtract.

        Returns:
            The (n,) terms.
        """

    def label(self, model: Any, observations: Observations) -> str:
        """Say what it is the likelihood of. `gx.compare` ranks only fits whose labels are equal.

        Args:
            model: The fitted model.
            observations: What `prepare` made of the record.

        Returns:
            By default its name and its settings.
        """
        fields = [getattr(self, field.name) for field in dataclasses.fields(self)]
        settings = [_setting_in_words(leaf) for leaf in jax.tree.leaves(fields)]
        return type(self).__name__.lower() + f"({', '.join(settings)})" * bool(settings)

    @property
    def likelihood(self) -> "AbstractLikelihood":
        return self

    def total(self, model: AbstractModel, observations: Observations) -> tuple[Array, Array]:
        """Compute the log-likelihood and its tables' probabilities, if it `counts_classes`.

        :meta private:
        """
        raise NotImplementedError

    def given(self, observations: Observations, latent: ArrayLike | None) -> Observations:
        """Add a latent field to the observations, if the likelihood is conditional on one.

        :meta private:
        """
        if latent is not None:
            raise InputError(f"{type(self).__name__} has no latent field; Factorised has")
        return observations

    def check_ties(self, data: Data) -> None:
        """Check values in their own units for ties, as `prepare` does for ranks.

        :meta private:
        """
        copula_probabilities(data, "ranks", self.on_ties)

    def by_row(self, derivatives: Floats, observations: Observations) -> Floats:
        """Split the (..., n) derivatives of a term that several rows share among those rows.

        :meta private:
        """
        return derivatives

    def as_seen(self, data: Data, margins: Margins) -> Floats:
        """Give (n, m) numbers that are ordered and tied at each site as the likelihood sees them.

        :meta private:
        """
        return data.values

    def ranked_in_halves(self, data: Data, half: Mask, whole: Observations) -> Observations:
        """Prepare a record whose rows in `half`, and whose other rows, are each ranked alone.

        The result has the shapes of the observations of the `whole`, so that nothing compiles.

        :meta private:
        """
        u = np.empty(data.shape)
        for rows in (half, ~half):
            u[rows] = uniform_ranks(data.values[rows])
        found = self.prepare(Data(u, data.sites, missing=()), "uniform")
        if found.levels is None or whole.levels is None:
            return found
        levels = compressed(found.levels, ~np.isnan(u).T, len(whole.levels.distinct))
        return dataclasses.replace(found, levels=levels)

    def reordering(self, data: Data, own: Observations) -> Callable[[Indices], Observations]:
        """Make a function that prepares a record on ranks with each site's values in other rows.

        It takes the (m, n) rows in the rising order of their values, with the gaps last.

        :meta private:
        """

        def placed(ordered: np.ndarray, order: Indices) -> np.ndarray:
            np.put_along_axis(found := np.empty(ordered.shape, ordered.dtype), order, ordered, 1)
            return found

        plain = type(self).prepare is AbstractMethod.prepare
        if plain and own.gaps.present is None and own.used.all() and (levels := own.levels):
            ranks = np.sort(levels.index, axis=1)  # Nothing else changes, so nothing is prepared.
            return lambda order: dataclasses.replace(
                own, levels=dataclasses.replace(levels, index=placed(ranks, order))
            )
        values = np.sort(data.values.T, axis=1)
        return lambda order: self.prepare(
            Data(placed(values, order).T, data.sites, missing=()), "ranks"
        )

    def replicates(self, observations: Observations) -> Iterator[Observations]:
        """Yield the same observations with other random numbers, if the likelihood uses any.

        :meta private:
        """
        return iter(())


def _setting_in_words(value: object) -> str:
    """Write a setting so that equal ones read alike, whichever library holds them."""
    if not eqx.is_array(value):
        return repr(value)
    if (array := np.asarray(value)).ndim == 0:
        return repr(array.item())
    return f"an array {array.shape} with checksum {zlib.crc32(array.astype(float).tobytes()):08x}"


def require_sites(count: int, fewest: int, method: object) -> None:
    """Refuse fewer sites than a method needs."""
    if count < fewest:
        raise InputError(
            f"{type(method).__name__} needs at least {fewest} sites for this model, "
            f"and there {'is 1' if count == 1 else f'are {count}'}"
        )
