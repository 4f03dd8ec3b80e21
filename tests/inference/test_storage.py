import json
import os
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gsmix_jax as gx
from gsmix_jax.inference.storage.encoding import decode, encode
from tests.helpers import CORRELATION, ROWS, SITES, simulate
from tests.laws.own import LogNormal

SAVED = Path(__file__).parent / "saved"


@pytest.fixture(scope="module")
def fit():
    sites = gx.Sites(SITES, ["007", "7", "NA", "=1+1", "Cléire", "f", "g", "h"], {"z": SITES[:, 0]})
    data = gx.Data(simulate("gaussian").values, sites, pd.date_range("2000", periods=ROWS))
    return gx.fit(gx.mixture("gaussian", gx.PoweredExponential()), data, margins="model", block=5)


def test_a_fit_comes_back_whole(fit, tmp_path):
    for original in (fit, fit.with_bootstrap(gx.bootstrap(fit, jax.random.key(0), 40))):
        original.save(tmp_path / "fit.gsmix")
        loaded = gx.load(tmp_path / "fit.gsmix")
        assert_frame_equal(loaded.summary(), original.summary())
        assert_frame_equal(gx.compare({"a": loaded}), gx.compare({"a": original}))
        assert_frame_equal(loaded.data.to_frame(), original.data.to_frame(), check_freq=False)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.gsmix"]


@pytest.mark.parametrize(
    "part",
    [
        *(gx.mixture(name, gx.WhiteNoise(gx.Matern(2.5))) for name in gx.MIXTURES),
        gx.LocationScaleMixture(
            CORRELATION, scale=LogNormal(0.4), quantiles=gx.SortedSimulation(500)
        ),
        gx.LocationScaleMixture(CORRELATION, gx.laws.wrap(dist.Gumbel(0.0, 2.0), "scale")),
        gx.Restricted("scale"),
        gx.TwoStep(),
        gx.Pairwise(pairs=[("a", "b")], weights=[2]),
        gx.MaxMixture(gx.Smith(1, None), gx.BrownResnick(), gx.Linear("x", [1, gx.UNSET])),
        gx.Censored(0.9, 64, 3, "quadrature"),
        gx.Anisotropic(CORRELATION, 2.0, 0.3),
    ],
)
def test_every_part_survives_json(part):
    again = decode(json.loads(json.dumps(encode(part))))
    assert jax.tree.flatten(again) == jax.tree.flatten(part)


def test_a_failed_save_leaves_the_old_file(fit, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit.gsmix").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="cannot save the fit: No space"):
        fit.save(path)
    assert [p.read_bytes() for p in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("keep", [0, 3, 2000, -10])
def test_a_cut_file_is_refused(fit, tmp_path, keep):
    fit.save(path := tmp_path / "fit.gsmix")
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(gx.InputError, match="not a saved fit, or is damaged"):
        gx.load(path)


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    manifest = json.dumps({"format": "gsmix-fit", "version": 99}).encode()
    np.savez(tmp_path / "later.npz", manifest=np.frombuffer(manifest, np.uint8))
    with pytest.raises(gx.InputError, match=r"format version 99.*upgrade"):
        gx.load(tmp_path / "later.npz")


def test_an_unknown_class_is_named_and_not_imported():
    with pytest.raises(gx.InputError, match="uses the class Mine; define or import it"):
        decode({"class": "elsewhere:Mine", "fields": {}})


@pytest.mark.parametrize("name", sorted(path.stem for path in SAVED.glob("*.gsmix")))
@pytest.mark.filterwarnings("ignore:the return levels count rows")
def test_files_of_every_format_version_open(name):
    """Each file has beside it what the release that wrote it reported."""
    fit = gx.load(SAVED / f"{name}.gsmix")
    written = json.loads((SAVED / f"{name}.json").read_text())
    assert fit.estimates == written["estimates"]
    assert fit.standard_errors == pytest.approx(written["standard_errors"], rel=1e-9, nan_ok=True)
    assert fit.log_likelihood == written["log_likelihood"]
    noise = getattr(fit, "monte_carlo_errors", None)
    assert (noise or {}) == pytest.approx(written.get("monte_carlo_errors", {}))
    if "return_levels" in written:
        levels = getattr(fit, "margins", fit).return_levels().upper
        # That release approximated the profile likelihood, and its upper ends were a little low.
        assert (levels / written["return_levels"]).between(1, 1.1).all()
    assert fit.warnings == written["warnings"]
    assert list(fit.data.sites.names) == written["sites"]
    assert np.nansum(fit.data.values) == pytest.approx(written["sum"])
