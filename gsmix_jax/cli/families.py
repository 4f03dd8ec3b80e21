"""Converts the options of a command line to margins."""

import re
from typing import get_args

from gsmix_jax.cli.choices import DEFAULT_THRESHOLD, WITH_PARAMETERS, choose
from gsmix_jax.data import Sites
from gsmix_jax.errors import InputError
from gsmix_jax.likelihoods.preparation import Margins
from gsmix_jax.margins import GEV, GPD, AbstractMargin, ExtendedGPD, SkewT, Spliced
from gsmix_jax.parameters import Constant, Linear, PerSite, Shrunk, Spline
from gsmix_jax.parameters.part import Varying, declarations

FAMILIES: dict[str, type[AbstractMargin]] = {
    "gev": GEV,
    "spliced": Spliced,
    "gpd": GPD,
    "extended-gpd": ExtendedGPD,
    "skew-t": SkewT,
}
SCALES: dict[str, Margins | type[AbstractMargin]] = {
    name: name for name in get_args(Margins)
} | FAMILIES
_WORDS = {"constant": Constant, "site": PerSite, "shrunk": Shrunk, "spline": Spline}
_ZERO_MASSES = {
    GEV: {"site": {"zero_mass": PerSite()}, "none": {"zeros": "ordinary"}},
    ExtendedGPD: {"site": {"zero_mass": PerSite()}},
}


def _varying(how: str) -> Varying:
    """Read how a parameter varies between sites, from the right side of one `--vary`."""
    if how.strip().lower() in _WORDS:
        return _WORDS[how.strip().lower()]()
    if each := re.fullmatch(r"\s*site\s*\*(.+)", how):
        return Linear(each[1].strip(), by_site=True)
    terms = [term.strip() for term in how.split("+")]
    rest = " + ".join(term for term in terms if term not in ("spline", "site", "constant"))
    if "spline" in terms:
        return Spline(rest)
    if "site" in terms or "constant" in terms:
        return Linear(rest, by_site=["intercept"] * ("site" in terms))
    return Linear(how)


def _free_fields(family: type[AbstractMargin]) -> list[str]:
    return [name for name in declarations(family) if name not in family.given]


def build_margin(
    family: type[AbstractMargin],
    settings: list[str],
    threshold: float | None,
    *,
    resolution: float | None = None,
) -> AbstractMargin:
    """Build a margin to fit.

    Args:
        family: Its class.
        settings: The NAME=HOW settings of `--vary`.
        threshold: The value of `--threshold`, if it was given.
        resolution: The value of `--resolution`, if it was given.
    """
    fields: dict = {}
    for setting in settings:
        name, _, how = setting.partition("=")
        if not how.strip():
            raise InputError(f"--vary takes NAME=HOW, such as shape=constant, not {setting!r}")
        if family in _ZERO_MASSES and name.strip().lower().replace("-", "_") == "zero_mass":
            if how.strip().lower() in ("none", *_WORDS):
                fields |= choose("--vary's zero_mass", how.strip(), _ZERO_MASSES[family])
            else:
                fields["zero_mass"] = Linear(how)
            continue
        if family is Spliced and name.strip().lower() == "threshold":
            fields["follows"] = how.strip()
            continue
        known = {field: field for field in _free_fields(family)}
        fields[choose("--vary's name", name, known)] = _varying(how)
    if family is Spliced:
        if threshold is not None and not 0 < threshold < 1:
            raise InputError(
                "a spliced margin's --threshold is a probability, such as 0.95, not "
                f"{threshold:g}; gsmix margins --family gpd takes one in the data's units"
            )
        fields["threshold"] = DEFAULT_THRESHOLD if threshold is None else threshold
    elif family is GPD:
        if threshold is None:
            raise InputError(
                "--family gpd needs --threshold, in the data's units; --family spliced takes a "
                "probability, and finds each site's own threshold"
            )
        fields["threshold"] = threshold
    elif threshold is not None:
        raise InputError("--threshold is for the spliced and gpd families")
    return family(**fields, resolution=resolution)


def smooth_fields(family: type[AbstractMargin], *sites: Sites) -> dict[str, Varying]:
    """Choose parameters that extend to places with no station.

    The location and scale are spline surfaces, with the altitude if all the sites have one.
    """
    formula = "altitude" if all("altitude" in each.covariates for each in sites) else "1"
    return {
        name: Spline(formula) if name in ("location", "scale") else Constant()
        for name in _free_fields(family)
        if name != "trend"
    }


def build_margins_option(
    name: str,
    settings: list[str],
    threshold: float | None,
    method: str | None,
    *,
    resolution: float | None = None,
) -> tuple[Margins | AbstractMargin, float | None]:
    """Read `--margins` and `--vary`.

    Returns:
        What `gx.fit` takes as `margins=`, and the threshold for the method. A spliced tail starts
        at `--threshold` too, and a method that does not censor then gets None.
    """
    scale = choose("--margins", name, SCALES)
    if isinstance(scale, str):
        if settings or resolution is not None:
            option = "--vary" if settings else "--resolution"
            raise InputError(f"{option} needs {WITH_PARAMETERS}")
        return scale, threshold
    if scale is GPD:
        raise InputError(
            "a GPD says nothing of the values below its threshold, which a model of dependence "
            "needs; use --margins spliced"
        )
    own = threshold if scale is Spliced else None
    censors = own is None or str(method).lower().startswith(
        ("censored", "factorised", "minimum-distance")
    )
    return build_margin(scale, settings, own, resolution=resolution), threshold if censors else None
