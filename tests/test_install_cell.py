"""The notebooks' first cell chooses what to install. `make colab` lets it install for real."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

NOTEBOOKS = sorted(Path(__file__).parent.parent.glob("notebooks/*.ipynb"))
WHEEL = "gsmix_jax-0.1.0-py3-none-any.whl"
CLONE = ["pyproject.toml", "gsmix_jax/__init__.py"]


def first_cell(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    return "".join(next(cell for cell in cells if cell["cell_type"] == "code")["source"])


@pytest.fixture
def cell(tmp_path, monkeypatch):
    """The cell's names, after a run in an empty folder, with a pip that only takes note."""

    def pip(command, **_):
        assert command[:4] == [sys.executable, "-m", "pip", "install"]
        assert Path(command[-1]).exists()
        names["given"].append(Path(command[-1]).name)
        return SimpleNamespace(returncode=len(names["complaint"]), stderr=names["complaint"])

    names = {"given": [], "complaint": ""}
    (tmp_path / "clone" / "here").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "clone" / "here")
    monkeypatch.setattr(subprocess, "run", pip)
    monkeypatch.setattr("warnings.formatwarning", None)  # So that the cell's is undone.
    exec(first_cell(NOTEBOOKS[0]), names)
    names["sys"] = SimpleNamespace(executable=sys.executable, modules={})
    return names


def write(*names):
    """Make empty files, each later than the one before."""
    for second, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()
        os.utime(name, (second, second))
    return dict.fromkeys(names, b"")


def test_every_notebook_has_the_same_cell():
    assert len(set(map(first_cell, NOTEBOOKS))) == 1


def test_it_leaves_an_importable_package_alone(cell):
    assert cell["given"] == []


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ([f"../{name}" for name in CLONE] + [WHEEL], "clone"),
        (CLONE, "here"),
        ([f"gsmix_jax/{name}" for name in CLONE], "gsmix_jax"),
        ([WHEEL, "gsmix-results.zip", "gsmix_jax.ipynb"], WHEEL),
        (["gsmix_jax.zip", WHEEL.replace(".whl", " (1).whl")], WHEEL),
        ([WHEEL, "gsmix_jax-0.1.0.tar (2).gz"], "gsmix_jax-0.1.0.tar.gz"),
    ],
)
def test_it_installs_a_clone_or_the_latest_upload(cell, files, expected):
    write(*files)
    cell["install"]()
    assert cell["given"] == [expected]


def test_with_nothing_to_install_it_says_what_to_upload(cell):
    write("pyproject.toml", "records.zip")
    with pytest.raises(ModuleNotFoundError, match="make wheel"):
        cell["install"]()
    assert cell["given"] == []


def test_on_colab_it_asks_for_the_upload(cell, monkeypatch):
    files = SimpleNamespace(upload=lambda: write("values.csv"))
    monkeypatch.setitem(sys.modules, "google.colab.files", files)
    cell["sys"].modules["google.colab"] = SimpleNamespace(files=files)
    with pytest.raises(ModuleNotFoundError, match="run this cell again"):
        cell["install"]()
    files.upload = lambda: write("main.zip")
    cell["install"]()
    assert cell["given"] == ["main.zip"]


def test_a_failed_install_stops_the_notebook_with_pips_words(cell):
    write(WHEEL)
    cell["complaint"] = "no space left"
    with pytest.raises(RuntimeError, match="no space left"):
        cell["install"]()
