"""The options that several commands take."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gsmix_jax.cli.choices import DATASETS, DEFAULT_THRESHOLD
from gsmix_jax.cli.families import SCALES
from gsmix_jax.cli.models import CORRELATIONS, KERNELS
from gsmix_jax.data.maxima import COVERAGE

_Reading = partial(Option, rich_help_panel="Reading files")
OfMargins = partial(Option, rich_help_panel="Margins")
OfModel = partial(Option, rich_help_panel="Model")
OfMethod = partial(Option, rich_help_panel="Method")
OfSampler = partial(Option, rich_help_panel="Sampler")
OfOutput = partial(Option, rich_help_panel="Output")

Values = Annotated[
    Path | None, Argument(help="Records: a column for each site, or date, site and value.")
]
SitesFile = Annotated[Path | None, Option(help="Sites: name, and lon and lat or x and y.")]
Dataset = Annotated[str | None, Option(help=f"Or one of: {', '.join(DATASETS)}.")]
Sphere = Annotated[
    bool, Option("--sphere", help="Keep lon and lat on the sphere, for a wide region.")
]
Encoding = Annotated[str | None, _Reading(help="Such as utf-8 or cp1250.")]
Decimal = Annotated[str | None, _Reading(help="The decimal mark: . or ,")]
DateOrder = Annotated[str | None, _Reading(help="dmy, mdy or ymd.")]
Missing = Annotated[list[str] | None, _Reading(help="A code for a gap, or none.")]

Correlation = Annotated[
    str | None, OfModel(help=f"One of: {', '.join(CORRELATIONS)}; the first by default.")
]
Kernel = Annotated[
    str | None, OfModel(help=f"A storm's shape: {', '.join(KERNELS)}; the first by default.")
]
Covariates = Annotated[
    str | None, OfModel(help='Let the range vary with these: altitude, or "altitude + lon".')
]
WhiteNoise = Annotated[bool, OfModel("--white-noise", help="Add a white-noise share.")]
Nugget = Annotated[bool, OfModel("--nugget", help="Add normal noise to the whole process.")]
Local = Annotated[bool, OfModel("--local", help="Let a mixture's scale or location vary in space.")]
Inverted = Annotated[bool, OfModel("--inverted", help="Exchange a max-stable model's two tails.")]
Fix = Annotated[list[str] | None, OfModel(help="Hold a parameter: scale.df=4.")]
Threshold = Annotated[
    float | None,
    OfMethod(
        help=f"Censor below this probability: {DEFAULT_THRESHOLD} by default; for "
        "censored-pairwise, 0.9 in a short record and 0.5 for maxima."
    ),
]
Closest = Annotated[float | None, OfMethod(help="Pairwise: the closest share, as 0.1.")]
Within = Annotated[float | None, OfMethod(help="Pairwise: the greatest distance.")]

Margins = Annotated[str, OfMargins(help=f"The values' scale: {', '.join(SCALES)}.")]
Maxima = Annotated[
    str | None, OfMargins(help="Take block maxima: year, season, month, DJF or 6,7,8.")
]
Coverage = Annotated[
    float | None, OfMargins(help=f"The share of a block that must be there; {COVERAGE} by default.")
]
Vary = Annotated[
    list[str] | None,
    OfMargins(
        help="How a parameter varies: shape=constant, scale=site, scale=altitude, "
        '"location=spline + altitude", trend=constant, shape=shrunk, zero_mass=site.'
    ),
]
Block = Annotated[
    int | None, OfMethod(help="Consecutive rows that may be dependent, for standard errors.")
]
Devices = Annotated[
    int | None, OfMethod(help="Spread the work over so many devices, or cores of a CPU.")
]
Out = Annotated[Path | None, OfOutput(help="A folder for what is saved and drawn.")]
AsJson = Annotated[bool, OfOutput("--json", help="Print JSON, and draw only with --out.")]
