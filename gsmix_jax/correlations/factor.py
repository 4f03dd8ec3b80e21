"""The factor of a Gaussian field: all the linear algebra that is done with its correlation.

A factor stands for a matrix L with LLᵀ = Σ, the (m, m) correlation matrix. Likelihoods, simulation
and prediction get one from `AbstractCorrelation.factorise`, and do not know how it is stored.
"""

import abc
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from numpy.typing import NDArray

from gsmix_jax.correlations.kriging import AbstractKriging, EigenKriging
from gsmix_jax.special import linear
from gsmix_jax.special.elementary import matmul
from gsmix_jax.special.pytree import pytree

# From a random key and a number n to (n, m) independent draws of a field.
Sampler: TypeAlias = Callable[[Array, int], Array]


class Solved(NamedTuple):
    """What a Gaussian density needs of the precision matrix Q = Σ⁻¹ and some columns X.

    In compiled code, the parts that go unused cost nothing.
    """

    log_determinant: Array  # log|Σ|
    solved: Array  # QX
    quadratic: Array  # xᵀQx for each column x
    weights: Array  # Q1
    times: Callable[[Array], Array]  # From another (m,) vector v to Qv.
    block: Callable[[Array], Array]  # From the positions of k sites to that (k, k) block of Q.


class SingleField(NamedTuple):
    """A field in NumPy and single precision, for simulation that should not wait to compile."""

    colour: Callable[[NDArray[np.float32]], NDArray[np.float32]]  # From (n, m) white noise.
    rows: Callable[[NDArray[np.intp]], NDArray[np.float32]]  # From k sites to those rows of Σ.


def _transposed(function: Callable[[Array], Array], columns: Array) -> Array:
    """Apply the transpose of a square linear map."""
    return jax.linear_transpose(function, columns)(columns)[0]


class AbstractFactor(abc.ABC):
    """A factor L of a correlation matrix. A subclass must be a pytree.

    The four abstract members are enough. The others follow from them, and a subclass overrides
    those that it can do better. `dense`, `cholesky`, `marginal`, `kriging` and `in_numpy` form the
    whole matrix unless they are overridden.
    """

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The number of sites, m."""

    @abc.abstractmethod
    def log_determinant(self) -> Array:
        """Compute log|Σ|."""

    @abc.abstractmethod
    def whiten(self, columns: Array) -> Array:
        """Compute L⁻¹X, which turns (m, n) draws of the field into white noise."""

    @abc.abstractmethod
    def colour(self, columns: Array) -> Array:
        """Compute LX, which turns (m, n) white noise into draws of the field."""

    def solve(self, columns: Array) -> Solved:
        """Apply the precision matrix to (m, n) columns. A singular matrix gives NaN."""

        def times(vector: Array) -> Array:
            return _transposed(self.whiten, self.whiten(vector[:, None]))[:, 0]

        def block(sites: Array) -> Array:
            white = self.whiten(jax.nn.one_hot(sites, self.size, dtype=float).T)
            return matmul(white.T, white)

        white = self.whiten(columns)
        solved, weights = _transposed(self.whiten, white), times(jnp.ones(self.size))
        return Solved(self.log_determinant(), solved, (white**2).sum(0), weights, times, block)

    def sampler(self, jitter: bool = False) -> Sampler:
        """Prepare to draw the field many times.

        Args:
            jitter: Whether a place may stand twice among the sites, so that a trace of noise may
                be added to keep the factorisation going.
        """
        return lambda key, n: self.colour(jax.random.normal(key, (n, self.size)).T).T

    def sample(self, key: Array, n: int, jitter: bool = False) -> Array:
        """Draw (n, m) independent rows of the field. `jitter` is as in `sampler`."""
        return self.sampler(jitter)(key, n)

    def rows(self, sites: Array) -> Array:
        """Compute the (k, m) correlations of the k sites at these positions with every site."""
        chosen = jax.nn.one_hot(sites, self.size, dtype=float).T
        return self.colour(_transposed(self.colour, chosen)).T

    def variance_of_sum(self, present: Array | None = None) -> Array:
        """Compute the variance of the sum over all sites, or over each column of an (m, n) mask."""
        columns = jnp.ones((self.size, 1)) if present is None else present.astype(float)
        variances = (_transposed(self.colour, columns) ** 2).sum(0)
        return variances[0] if present is None else variances

    def dense(self) -> Array:
        """Form Σ, for the methods that cannot do without it, such as orthant probabilities."""
        return self.rows(jnp.arange(self.size))

    def cholesky(self) -> Array:
        """Form the lower triangular factor of Σ, with the sites in their own order."""
        return jnp.linalg.cholesky(self.dense())

    def marginal(self, present: Array) -> "AbstractFactor":
        """Keep the field at the sites of an (m,) mask, and make the others independent."""
        masked = jnp.where(present[:, None] & present[None, :], self.dense(), 0.0)
        return DenseFactor(masked + jnp.diag(1.0 - present))

    def kriging(self, present: Array, targets: Array | slice) -> AbstractKriging:
        """Prepare to predict some sites from others.

        Args:
            present: Which stations have a value. The stations are the first `len(present)` sites.
            targets: The positions of the sites to predict.
        """
        stations = self.dense()[: len(present)]
        return EigenKriging.of(stations[:, : len(present)], stations[:, targets], present)

    def in_numpy(self) -> SingleField:
        """Copy the field to NumPy. A trace of noise keeps a very smooth field's factor stable."""
        matrix = np.asarray(self.dense())
        noise = 1e-7 if matrix.dtype == np.float64 else 1e-4
        matrix = (1 - noise) * np.asarray(matrix, float) + noise * np.eye(len(matrix))
        root = np.linalg.cholesky(matrix).T
        # Products of very small numbers would be subnormal, and so very slow.
        root = np.where(np.abs(root) < 1e-12, 0, root).astype(np.float32)
        single = matrix.astype(np.float32)
        return SingleField(lambda white: white @ root, lambda sites: single[sites])


@pytree
class DenseFactor(AbstractFactor):
    """The exact factor, which holds the whole matrix.

    Each method factorises the matrix in the way that suits it: `solve` has cheap derivatives, and
    `colour` and `sampler` bear a matrix that is singular to rounding.
    """

    matrix: Array

    @property
    def size(self) -> int:
        return len(self.matrix)

    def log_determinant(self) -> Array:
        return 2 * jnp.log(self.cholesky().diagonal()).sum()

    def whiten(self, columns: Array) -> Array:
        return solve_triangular(self.cholesky(), columns, lower=True)

    def colour(self, columns: Array) -> Array:
        return matmul(linear.square_root(self.matrix), columns)

    def solve(self, columns: Array) -> Solved:
        found = linear.solve(self.matrix, columns)
        return Solved(
            found.log_determinant,
            found.solved,
            found.quadratic,
            found.weights,
            times=lambda vector: matmul(found.inverse, vector),
            block=lambda sites: found.inverse[sites[:, None], sites[None, :]],
        )

    def sampler(self, jitter: bool = False) -> Sampler:
        matrix = self.matrix
        if jitter:
            matrix = matrix + jnp.finfo(matrix.dtype).eps ** 0.75 * jnp.eye(self.size)
        root = linear.square_root(matrix)
        return lambda key, n: matmul(jax.random.normal(key, (n, self.size)), root.T)

    def rows(self, sites: Array) -> Array:
        return self.matrix[sites]

    def variance_of_sum(self, present: Array | None = None) -> Array:
        if present is None:
            return self.matrix.sum()
        columns = present.astype(self.matrix.dtype)
        return (columns * matmul(self.matrix, columns)).sum(0)

    def dense(self) -> Array:
        return self.matrix
