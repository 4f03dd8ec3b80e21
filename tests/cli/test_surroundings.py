"""The command line's streams and its compilation cache."""

import io
import os
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import gsmix_jax as gx
from gsmix_jax.cli import cache
from gsmix_jax.inference.storage import archive, formats

SAVED = Path(__file__).parents[1] / "inference" / "saved" / "version-1-full.gsmix"


def test_redirected_output_is_utf_8_in_any_locale(gsmix, monkeypatch):
    def renamed(manifest, arrays):
        manifest["data"]["names"][0] = "Łódź"
        others = {name: arrays[name] for name in arrays if name != "manifest"}
        archive.write("fit.gsmix", formats.FIT, manifest, others)

    archive.read(SAVED, {formats.FIT: renamed})
    monkeypatch.setattr("gsmix_jax.cli.simulate.simulate", lambda fit, *_, **__: fit.data)
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert gsmix("fit.gsmix", "simulate")[0] == 0
    stream.flush()
    assert "Łódź," in stream.buffer.getvalue().decode("utf-8").splitlines()[0]
    assert gx.load("fit.gsmix").data.sites.names[0] == "Łódź"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The user's cache folder, with JAX's settings put back afterwards."""
    names = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
    before = {name: getattr(jax.config, name) for name in names}
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    monkeypatch.setattr(cache, "user_cache_path", lambda *_, **__: tmp_path)
    compilation_cache.reset_cache()
    yield tmp_path
    for name, value in before.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


@pytest.mark.parametrize("keep", [0, 100])
def test_a_truncated_entry_is_replaced_in_silence(folder, keep):
    def compile_and_run():
        return jax.jit(lambda x: 2 * x + 1)(np.float64(3))

    with warnings.catch_warnings(record=True) as shown:
        cache.keep_compiled_code()
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        compile_and_run()
        (entry,) = folder.glob("*-cache")
        entry.write_bytes(entry.read_bytes()[:keep])
        assert compile_and_run() == 7
    assert not shown
    assert entry.stat().st_size > keep
    assert compile_and_run() == 7  # Here a warning would be an error.


def test_the_entries_that_were_used_last_are_kept_up_to_a_size(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 250)
    for name, times in {"a": (9, 1), "b": (2, 2), "c": (3, 3), "d": (4, 4)}.items():
        (path := folder / f"{name}-cache").write_bytes(bytes(100))
        os.utime(path, times)
    with warnings.catch_warnings():
        cache.keep_compiled_code()
    assert sorted(path.name for path in folder.iterdir()) == ["a-cache", "d-cache"]
