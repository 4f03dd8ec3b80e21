"""Formulas of covariates, such as "altitude + x".

Formulaic parses them. It would also run any Python in them, and a saved fit holds its formulas, so
the terms are evaluated here, from arithmetic and a few functions alone.
"""

import ast
import math
import operator
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.data.covariates import Covariates
from gsmix_jax.data.names import listing, site_listing
from gsmix_jax.errors import InputError

INTERCEPT = "intercept"
_FUNCTIONS = {name: name for name in ("log", "exp", "sqrt", "abs", "sin", "cos")} | {"I": "asarray"}
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_SYNTAX = (
    "join covariates with + (or : and * for products), and put arithmetic inside I(...), "
    f"{', '.join(list(_FUNCTIONS)[:-1])}, as in 'altitude + I(x ** 2)'; "
    "there is always an intercept"
)
# Columns of unit length that are closer than this to the span of the others are collinear.
_COLLINEAR = 1e-7


class Term(NamedTuple):
    """One term of a formula: its name, and the expressions whose product it is."""

    name: str
    factors: tuple[ast.expr, ...]


def _evaluate(node: ast.expr, column: Callable[[str], AnyArray], xp: ModuleType) -> AnyArray:
    """Evaluate an expression with NumPy or `jax.numpy`, looking up covariates by `column`."""
    match node:
        case ast.Name(name):
            return column(name)
        case ast.Constant(int(number) | float(number)):
            return xp.asarray(float(number))
        case ast.UnaryOp(ast.USub(), operand):
            return -_evaluate(operand, column, xp)
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_evaluate(left, column, xp), _evaluate(right, column, xp))
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return getattr(xp, _FUNCTIONS[name])(_evaluate(argument, column, xp))
    raise ValueError(ast.unparse(node))


@cache
def parse(formula: str) -> tuple[Term, ...]:
    """Parse a formula into its terms other than the intercept, in the order written."""
    # Formulaic is slow to import, and most models have no formula.
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize
    from formulaic.parser.types import Factor

    def factor(found: Factor) -> ast.expr:
        if found.eval_method.value == "lookup":
            return ast.Name(found.expr)
        node = ast.parse(found.expr, mode="eval").body
        with np.errstate(all="ignore"):
            if not _evaluate(node, lambda _: np.ones(1), np).ndim:
                raise ValueError(found.expr)
        return node

    try:
        # In a formula, x ** 2 is x itself and x / y is not a ratio, which few would expect.
        for token in tokenize(formula):
            if token.kind is token.Kind.OPERATOR and token.token not in ("+", ":", "*"):
                raise ValueError(token.token)
        parsed: Any = Formula.from_spec(formula, ordering="none")
        if "1" not in map(str, parsed):
            raise ValueError("0")
        terms = [
            Term(":".join(f.expr for f in term.factors), tuple(map(factor, term.factors)))
            for term in parsed
            if str(term) != "1"
        ]
    except (FormulaicError, SyntaxError, ValueError) as error:
        culprit = f" at {error}" if type(error) is ValueError else ""
        raise InputError(f"cannot read the formula {formula!r}{culprit}; {_SYNTAX}") from None
    if any(term.name == INTERCEPT for term in terms):
        raise InputError(f"a covariate cannot be called {INTERCEPT}; rename it")
    return tuple(terms)


def design(formula: str, covariates: Covariates) -> AnyArray:
    """Evaluate each term at each site, giving a (terms, m) design matrix with no intercept."""
    xp = np if isinstance(covariates.columns, np.ndarray) else jnp
    with np.errstate(all="ignore"):
        rows = [
            math.prod(_evaluate(factor, covariates.column, xp) for factor in term.factors)
            for term in parse(formula)
        ]
    return xp.stack(rows) if rows else xp.zeros((0, covariates.columns.shape[1]))


def checked_design(formula: str, covariates: Covariates) -> Floats:
    """Compute `design` for concrete covariates, and refuse a term that is missing at a site."""
    known = Covariates(np.asarray(covariates.columns), covariates.names, covariates.sites)
    matrix = design(formula, known)
    for term, row in zip(parse(formula), matrix, strict=True):
        if lacking := [known.sites.names[i] for i in np.flatnonzero(~np.isfinite(row))]:
            raise InputError(
                f"{term.name} is missing or undefined at {site_listing(lacking)}; fill in the "
                "covariate, or leave the site out with data.select"
            )
    return np.asarray(matrix)


def require_independent(names: list[str], columns: Floats) -> None:
    """Raise an error that names the first of these (k, m) terms that earlier ones determine."""
    norms = np.linalg.norm(columns, axis=1, keepdims=True)
    normalised = columns / np.where(norms > 0, norms, 1)
    for k, name in enumerate(names):
        weights = np.linalg.lstsq(normalised[:k].T, normalised[k])[0]
        if np.linalg.norm(normalised[k] - weights @ normalised[:k]) < _COLLINEAR:
            others = [names[j] for j in np.flatnonzero(np.abs(weights) > _COLLINEAR)]
            fault = "the same at every site, and so " * (others in ([], [INTERCEPT]))
            raise InputError(
                f"{name} is {fault}collinear with {listing(others) or INTERCEPT} at these "
                f"{columns.shape[1]} sites; drop it from the formula"
            )
