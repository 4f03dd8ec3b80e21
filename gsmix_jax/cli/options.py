"""The options that several commands take."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from gsmix_jax.cli.choices import DEFAULT_THRESHOLD
from gsmix_jax.cli.families import SCALES
from gsmix_jax.cli.models import CORRELATIONS, KERNELS
from gsmix_jax.data.maxima import COVERAGE
from gsmix_jax.likelihoods.censored import DEFAULT_POINTS

OfReading = partial(Option, rich_help_panel="Reading files")
OfMargins = partial(Option, rich_help_panel="Margins")
OfModel = partial(Option, rich_help_panel="Model")
OfMethod = partial(Option, rich_help_panel="Method")
OfSampler = partial(Option, rich_help_panel="Sampler")
OfOutput = partial(Option, rich_help_panel="Output")

Sphere = Annotated[
    bool | None,
    Option(
        "--sphere/--plane",
        help="Keep lon and lat on the sphere, for a wide region, or project them. By default only "
        "a wide netCDF file stays on the sphere.",
    ),
]
Encoding = Annotated[str | None, OfReading(help="The files' encoding, such as utf-8 or cp1250.")]
Decimal = Annotated[str | None, OfReading(help="The decimal mark, which is '.' or ','.")]

Correlation = Annotated[
    str | None,
    OfModel(help=f"The correlation function: {', '.join(CORRELATIONS)}. The first is the default."),
]
Kernel = Annotated[
    str | None,
    OfModel(
        help=f"The kernel that shapes a storm: {', '.join(KERNELS)}. The first is the default."
    ),
]
Covariates = Annotated[
    str | None,
    OfModel(help='Let the range vary with covariates, such as altitude or "altitude + lon".'),
]
WhiteNoise = Annotated[
    bool, OfModel("--white-noise", help="Add a share of white noise to the correlation function.")
]
Nugget = Annotated[bool, OfModel("--nugget", help="Add normal noise to the whole process.")]
Local = Annotated[bool, OfModel("--local", help="Let a mixture's scale or location vary in space.")]
Inverted = Annotated[bool, OfModel("--inverted", help="Exchange a max-stable model's two tails.")]
SpaceTime = Annotated[
    bool,
    OfModel("--space-time", help="Let a mixture's rows follow each other, so that events last."),
]
Lags = Annotated[
    int | None,
    OfMethod(min=1, help="The longest lag of --space-time, which it implies. It is 8 by default."),
]
Fix = Annotated[list[str] | None, OfModel(help="Hold a parameter at a value, as in scale.df=4.")]
Start = Annotated[
    list[str] | None,
    OfModel(help="Start the search from a parameter's value, as in correlation.range=50."),
]
MaxSteps = Annotated[int | None, OfMethod(help="The most steps that the optimiser takes.")]
Points = Annotated[
    int | None,
    OfMethod(
        help="The number of quasi-random points for each row of the censored likelihood. It is "
        f"{DEFAULT_POINTS} by default."
    ),
]
Threshold = Annotated[
    float | None,
    OfMethod(
        help=f"Censor below this probability: {DEFAULT_THRESHOLD} by default; for "
        "censored-pairwise, 0.9 in a short record and 0.5 for maxima."
    ),
]
Closest = Annotated[
    float | None,
    OfMethod(
        help="For a pairwise method, use this share of the pairs, closest first, such as 0.1."
    ),
]
Within = Annotated[
    float | None, OfMethod(help="For a pairwise method, use the pairs within this distance.")
]

Margins = Annotated[
    str,
    OfMargins(
        help="The scale that the values are on, or the family of margins to fit: "
        f"{', '.join(SCALES)}."
    ),
]
Maxima = Annotated[
    str | None, OfMargins(help="Take block maxima: year, season, month, DJF or 6,7,8.")
]
Minima = Annotated[
    str | None,
    OfMargins(help="Take block minima, and so low extremes: year, season, month or DJF."),
]
Lower = Annotated[
    bool,
    OfMargins(
        "--lower",
        help="Ask about low extremes. Levels keep their own sign, and a threshold of 0.95 keeps "
        "the lowest 5%.",
    ),
]
Coverage = Annotated[
    float | None,
    OfMargins(
        help=f"The least share of a block's values that its maximum needs. It is {COVERAGE} "
        "by default."
    ),
]
Vary = Annotated[
    list[str] | None,
    OfMargins(
        help="How a parameter varies: shape=constant, scale=site, scale=altitude, "
        '"location=spline + altitude", trend=constant, shape=shrunk, zero_mass=site. In '
        'time: location=gmst, "location=site + gmst" for one slope, "threshold=season(2)".'
    ),
]
Resolution = Annotated[
    float | None,
    OfMargins(
        help="The step to which the values are rounded, or 0 to take them as exact. By default it "
        "is found from the data."
    ),
]
Block = Annotated[
    int | None,
    OfMethod(
        help="How many consecutive rows may depend on each other, for errors and intervals. By "
        "default it is chosen from the record, and 1 means independent rows."
    ),
]
Run = Annotated[
    int | None,
    Option(min=1, help="Count events, each of which ends after this many rows with no exceedance."),
]
Devices = Annotated[
    int | None, OfMethod(help="Distribute the work over this many devices, or cores of a CPU.")
]
Out = Annotated[Path | None, OfOutput(help="A folder for the saved results and the plots.")]
AsJson = Annotated[bool, OfOutput("--json", help="Print JSON, and draw plots only with --out.")]
