"""Other implementations of the normal cdf, each with a way to trade time for error."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

_R = """
arguments <- commandArgs(TRUE)
upper <- as.matrix(read.table(arguments[1]))
sigma <- unname(as.matrix(read.table(arguments[2])))
rule <- mvtnorm::GenzBretz(maxpts = as.numeric(arguments[3]), abseps = as.numeric(arguments[4]))
one <- function(row) mvtnorm::pmvnorm(upper = as.numeric(row), sigma = sigma, algorithm = rule)
set.seed(0)
invisible(one(upper[1, ]))
seconds <- system.time(found <- apply(upper, 1, one))[["elapsed"]]
cat(format(c(seconds, found), digits = 17))
"""


def has_mvtnorm() -> bool:
    command = ["Rscript", "-e", "library(mvtnorm)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def pmvnorm(
    uppers: np.ndarray, matrix: np.ndarray, points: int, tolerance: float = 0.0
) -> tuple[float, np.ndarray]:
    """Seconds inside R, and the probability below each row of bounds."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("program.R", "upper", "sigma")]
        files[0].write_text(_R)
        np.savetxt(files[1], uppers)
        np.savetxt(files[2], matrix)
        command = ["Rscript", *map(str, [*files, points, tolerance])]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds, *found = map(float, printed.split())
    return seconds, np.array(found)


def scipy_cdf(
    uppers: np.ndarray, matrix: np.ndarray, points: int, tolerance: float = 0.0
) -> tuple[float, np.ndarray]:
    law = stats.multivariate_normal(cov=matrix, seed=0, maxpts=points, abseps=tolerance)
    start = time.perf_counter()
    found = law.cdf(uppers)
    return time.perf_counter() - start, np.atleast_1d(found)
