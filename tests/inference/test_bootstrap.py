import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gsmix_jax as gx
from tests.helpers import ROWS, SITES, simulate, with_gaps

GAUSSIAN, KEY = gx.mixture("gaussian", gx.PoweredExponential()), jax.random.key(0)


def table(replicates):
    return np.array(list(replicates.draws.values())).T


@pytest.fixture(scope="module")
def fit():
    return gx.fit(GAUSSIAN, with_gaps(simulate("gaussian"), 0.02))


@pytest.mark.parametrize("kind", ["parametric", "rows", "blocks"])
def test_each_replicate_is_the_plain_fit_of_its_own_data(fit, kind):
    replicates = gx.bootstrap(fit, KEY, 27, kind=kind)
    for number in (0, 26):
        data = replicates.scheme.data(fit.problem, fit.estimate, number)
        if kind == "parametric":
            assert_array_equal(np.isnan(data.values), np.isnan(fit.data.values))
        else:
            assert set(map(bytes, data.values)) < set(map(bytes, fit.data.values))
        expected = list(gx.fit(fit.model, data).estimates.values())
        assert_allclose(table(replicates)[number], expected, rtol=1e-3)


def test_blocks_undo_the_false_precision_of_repeated_rows(fit):
    repeated = gx.Data(np.repeat(fit.data.values[::4], 4, 0)[:ROWS], SITES)
    fit = gx.fit(GAUSSIAN, repeated, block=20)
    blocks, rows = (gx.bootstrap(fit, KEY, 100, kind=kind) for kind in (None, "rows"))
    assert_allclose(table(blocks).std(0) / table(rows).std(0), 2, rtol=0.25)
    assert fit.with_bootstrap(blocks).warnings == []
    assert "serially dependent" in fit.with_bootstrap(rows).warnings[0]


def test_a_killed_run_goes_on_from_its_checkpoint_without_compiling(fit, tmp_path, caplog):
    def kill():
        raise KeyboardInterrupt

    whole, done, path = gx.bootstrap(fit, KEY, 60), [], tmp_path / "run"
    with jax.log_compiles():
        with pytest.raises(KeyboardInterrupt):
            gx.bootstrap(fit, KEY, 60, checkpoint=path, progress=kill)
        resumed = gx.bootstrap(fit, KEY, 60, checkpoint=path, progress=lambda: done.append(1))
    assert (len(done), caplog.text) == (35, "")
    assert_array_equal(table(resumed), table(whole))
    with pytest.raises(gx.InputError, match="another fit, key or kind"):
        gx.bootstrap(fit, jax.random.key(1), checkpoint=path)
    fit.save(path)
    with pytest.raises(gx.InputError, match="holds a gsmix-fit"):
        gx.bootstrap(fit, KEY, checkpoint=path)
    assert gx.load(path).estimates == fit.estimates


def test_many_vectorised_fits_are_the_fits_one_by_one(fit):
    datasets = [with_gaps(simulate("gaussian", seed), 0.02) for seed in range(3)]
    for found, data in zip(gx.fit_many(GAUSSIAN, datasets, batch=2), datasets, strict=True):
        alone = gx.fit(GAUSSIAN, data)
        assert found.estimates == pytest.approx(alone.estimates, rel=1e-4)
        assert found.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-4)
    with pytest.raises(gx.InputError, match="data set 1: data must be"):
        gx.fit_many(GAUSSIAN, [datasets[0], None])


def test_failures_are_counted_and_saved(fit, tmp_path, monkeypatch):
    scheme = type(gx.bootstrap(fit, KEY, 1).scheme)
    made = scheme.problem
    monkeypatch.setattr(scheme, "problem", lambda *given: (given[-1] % 2 and made(*given)) or None)
    with pytest.warns(gx.GsmixWarning, match="3 of 5 bootstrap replicates"):
        fit.with_bootstrap(gx.bootstrap(fit, KEY, 5)).save(tmp_path / "fit")
    loaded = gx.load(tmp_path / "fit")
    assert loaded.uncertainty.converged.tolist() == [False, True, False, True, False]
    with pytest.warns(gx.GsmixWarning, match="2 replicates give"):
        assert "3 failed" in repr(loaded.uncertainty)
    assert "3 of 5" in loaded.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "fast"}, "spares TwoStep"),
        ({"kind": "wild"}, "kind must be one of"),
        ({"kind": "rows", "block": 5}, "is for kind='blocks'"),
        ({"block": 100}, "use at most 40"),
        ({"batch": 0}, "batch must be"),
        ({"replicates": 0}, "replicates must be"),
    ],
)
def test_bad_options_are_named(fit, options, message):
    with pytest.raises(gx.InputError, match=message):
        gx.bootstrap(fit, KEY, **options)
