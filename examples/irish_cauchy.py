"""Krupskii and Huser's analysis (section 4.2), on the Irish wind.

python examples/irish_cauchy.py [FIGURE.png]
"""

import sys

import jax
from matplotlib import pyplot

import gsmix_jax as gx


def main(figure_path: str = "irish-cauchy.png") -> None:
    residuals = gx.fit_season(gx.datasets.irish_wind(), harmonics=3, order=3).residuals
    margins = gx.fit_margins(gx.margins.SkewT(skew=gx.Constant(), df=gx.Constant()), residuals)
    uniform, kernel = margins.to_uniform(), gx.kernels.Compact()
    gaussian_part = gx.WhiteNoise(gx.PoweredExponential())
    models = {
        "Cauchy": gx.CauchyConvolution(kernel, cells=128),
        "Cauchy and Gaussian": gx.CauchyGaussianMixture(kernel, gaussian_part, cells=128),
    }
    fits = {name: gx.fit(model, uniform, margins="uniform") for name, model in models.items()}
    for name, fit in fits.items():
        print(name, gx.bootstrap(fit, jax.random.key(0), 30).summary().round(3), sep="\n")
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
    gx.plot_spearman(fits, left)
    gx.plot_chi(fits, 0.95, ax=right)
    figure.savefig(figure_path, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
