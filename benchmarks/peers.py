"""A way to call R, and other normal cdfs, each of which can trade time for error."""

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


def has_r_package(name: str) -> bool:
    command = ["Rscript", "-e", f"library({name})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def run_r(program: str, *arguments: np.ndarray | float) -> list[float]:
    """The numbers that a program prints. It gets each array as the path of a file."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["Rscript", str(Path(folder, "program.R"))]
        Path(command[1]).write_text(program)
        for index, argument in enumerate(arguments):
            if isinstance(argument, np.ndarray):
                np.savetxt(path := Path(folder, str(index)), argument)
                command.append(str(path))
            else:
                command.append(str(argument))
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return list(map(float, printed.split()))


def pmvnorm(
    uppers: np.ndarray, matrix: np.ndarray, points: int, tolerance: float = 0.0
) -> tuple[float, np.ndarray]:
    """Seconds inside R, and the probability below each row of bounds."""
    seconds, *found = run_r(_R, uppers, matrix, points, tolerance)
    return seconds, np.array(found)


def scipy_cdf(
    uppers: np.ndarray, matrix: np.ndarray, points: int, tolerance: float = 0.0
) -> tuple[float, np.ndarray]:
    law = stats.multivariate_normal(cov=matrix, seed=0, maxpts=points, abseps=tolerance)
    start = time.perf_counter()
    found = law.cdf(uppers)
    return time.perf_counter() - start, np.atleast_1d(found)
