"""Formulas of covariates, such as "altitude + x".

Formulaic parses them. It would also run any Python in them, and a saved fit holds its formulas, so
the terms are evaluated here, from arithmetic and a few functions alone.
"""

import ast
import keyword
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import cache, reduce
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from gsmix_jax.data.arrays import AnyArray, Floats
from gsmix_jax.data.covariates import Covariates
from gsmix_jax.data.names import listing, site_listing
from gsmix_jax.errors import InputError

INTERCEPT = "intercept"
# The variables in time that every record has. A formula reaches the second through season(k).
YEAR, SEASON = "year", "share of the year"
_HARMONIC = re.compile(r"season_(cos|sin)([1-9]\d?)")
_SEASONS = re.compile(r"(?<![\w.])season\(\s*([1-9]\d?)\s*\)")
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
    "put a name with spaces in backticks; season(2) is two harmonics of the year; there is always "
    "an intercept"
)
# Columns of unit length that are closer than this to the span of the others are collinear.
_COLLINEAR = 1e-7
_DEEPEST = 100  # Operations inside each other, each of which is a call of `_evaluate`.


class Term(NamedTuple):
    """One term of a formula: its name, the expressions whose product it is, and their text."""

    name: str
    factors: tuple[ast.expr, ...]
    texts: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        """The covariates in it."""
        nodes = [node for factor in self.factors for node in ast.walk(factor)]
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        return [node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called]

    def under(self, conditions: Mapping[str, AnyArray], xp: ModuleType = np) -> AnyArray:
        """Evaluate a term in time, given the value of each `variable_of` its names."""

        def column(name: str) -> AnyArray:
            if found := _HARMONIC.fullmatch(name):
                return getattr(xp, found[1])(2 * np.pi * int(found[2]) * conditions[SEASON])
            return xp.asarray(conditions[name])

        with np.errstate(all="ignore"):
            return reduce(operator.mul, (_evaluate(each, column, xp) for each in self.factors))


def variable_of(name: str) -> str:
    """Find the variable that a name stands for, which is `SEASON` for a harmonic."""
    return SEASON if _HARMONIC.fullmatch(name) else name


def _harmonics(found: re.Match[str]) -> str:
    orders = range(1, int(found[1]) + 1)
    return f"({' + '.join(f'season_cos{k} + season_sin{k}' for k in orders)})"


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


def _depth(node: ast.AST) -> int:
    """Count the levels of an expression, without recursion."""
    depth, level = 0, [node]
    while level := [child for each in level for child in ast.iter_child_nodes(each)]:
        depth += 1
    return depth


class _Quoted:
    """A formula whose names in backticks, such as `a b`, have stand-ins that Python can parse."""

    def __init__(self, formula: str) -> None:
        self.stem, self.names = "quoted", dict[str, str]()
        while self.stem in unicodedata.normalize("NFKC", formula):
            self.stem += "q"
        self.text = re.sub("`([^`]+)`", lambda found: f" {self._stand_in(found[1])} ", formula)
        self.text = _SEASONS.sub(_harmonics, self.text)

    def _stand_in(self, name: str) -> str:
        plain = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
        if plain and not keyword.iskeyword(name):
            return name
        self.names[stand_in := f"{self.stem}{name.encode(errors='replace').hex()}"] = name
        return stand_in

    def restored(self, text: str) -> str:
        """Put the names back into part of the formula, in backticks unless one stands alone."""
        return self.names[text] if text in self.names else self.written(text)

    def written(self, text: str) -> str:
        """Put the names back into part of the formula, so that it can be parsed again."""
        return re.sub(f"{self.stem}[0-9a-f]+", lambda found: f"`{self.names[found[0]]}`", text)


@cache
def parse(formula: str) -> tuple[Term, ...]:
    """Parse a formula into its terms other than the intercept, in the order written."""
    # Formulaic is slow to import, and most models have no formula.
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize
    from formulaic.parser.types import Factor

    quoted, shown = _Quoted(formula), repr(formula[:80] + "…" * (len(formula) > 80))

    def factor(found: Factor) -> ast.expr:
        if found.eval_method.value == "lookup":
            return ast.Name(quoted.restored(found.expr))
        node = ast.parse(found.expr, mode="eval").body
        if _depth(node) > _DEEPEST:
            raise RecursionError
        with np.errstate(all="ignore"):
            if not _evaluate(node, lambda _: np.ones(1), np).ndim:
                raise ValueError(found.expr)
        for each in ast.walk(node):
            if isinstance(each, ast.Name):
                each.id = quoted.restored(each.id)
        return node

    try:
        # In a formula, x ** 2 is x itself and x / y is not a ratio, which few would expect.
        for token in tokenize(quoted.text):
            if token.kind is token.Kind.OPERATOR and token.token not in ("+", ":", "*"):
                raise ValueError(token.token)
        parsed: Any = Formula.from_spec(quoted.text, ordering="none")
        if "1" not in map(str, parsed):
            raise ValueError("0")
        terms = [
            Term(
                ":".join(quoted.restored(f.expr) for f in term.factors),
                tuple(map(factor, term.factors)),
                tuple(quoted.written(f.expr) for f in term.factors),
            )
            for term in parsed
            if str(term) != "1"
        ]
    except (RecursionError, MemoryError):  # Python's parser raises the second when it overflows.
        raise InputError(
            f"the formula {shown} is nested too deeply; compute that term beforehand, and give it "
            "to the sites as a covariate"
        ) from None
    except (FormulaicError, SyntaxError, ValueError, OverflowError) as error:
        culprit = f" at {quoted.restored(str(error))[:80]}" if type(error) is ValueError else ""
        raise InputError(f"cannot read the formula {shown}{culprit}; {_SYNTAX}") from None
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
                "covariate, or leave the site out with data.select (--leave-out)"
            )
    return np.asarray(matrix)


def require_independent(names: list[str], columns: Floats, along: str = "site") -> None:
    """Raise an error that names the first of these (k, m) terms that earlier ones determine.

    `along` is what each of the m entries is of: "site" or "row".
    """
    norms = np.linalg.norm(columns, axis=1, keepdims=True)
    normalised = columns / np.where(norms > 0, norms, 1)
    for k, name in enumerate(names):
        weights = np.linalg.lstsq(normalised[:k].T, normalised[k])[0]
        if np.linalg.norm(normalised[k] - weights @ normalised[:k]) < _COLLINEAR:
            others = [names[j] for j in np.flatnonzero(np.abs(weights) > _COLLINEAR)]
            fault = f"the same at every {along}, and so " * (others in ([], [INTERCEPT]))
            raise InputError(
                f"{name} is {fault}collinear with {listing(others) or INTERCEPT} at these "
                f"{columns.shape[1]} {along}s; drop it from the formula"
            )
