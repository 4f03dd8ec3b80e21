"""Every file that is written behaves as it does with other tools, and is never half there."""

import os
import stat
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import gsmix_jax as gx
from gsmix_jax.analysis.figures import new_figure
from gsmix_jax.analysis.output import prepare_folder, write_csv
from gsmix_jax.cli.files import save_figure

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs modes, links and FIFOs")
SAVED = Path(__file__).parent / "inference" / "saved" / "version-1-full.gsmix"
WRITERS = {
    "fit": (lambda path: gx.load(SAVED).save(path), b"PK"),
    "table": (lambda path: write_csv(pd.DataFrame({"Łódź": [1]}), path), "\ufeffŁódź".encode()),
    "plot": (lambda path: save_figure(blank(), path.name, path.parent), b"\x89PNG"),
}


def blank():
    (figure := new_figure()).set_size_inches(0.5, 0.5)
    return figure


@pytest.fixture(params=WRITERS)
def writer(request):
    return WRITERS[request.param]


def test_a_file_keeps_its_mode_and_a_link_stays_a_link(writer, tmp_path):
    write, start = writer
    (link := tmp_path / "link.png").symlink_to(file := tmp_path / "file")
    (usual := tmp_path / "usual").touch()
    write(link)
    assert file.stat().st_mode == usual.stat().st_mode
    file.write_bytes(b"old")
    file.chmod(0o640)
    write(link)
    assert link.is_symlink()
    assert stat.S_IMODE(file.stat().st_mode) == 0o640
    assert file.read_bytes().startswith(start)


def test_a_fifo_is_written_into(writer, tmp_path):
    write, start = writer
    os.mkfifo(path := tmp_path / "pipe.png")
    reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    with open(reader, "rb") as file, ThreadPoolExecutor(1) as pool:
        with open(path, "wb"):  # The reader sees no end until this is closed.
            os.set_blocking(reader, True)
            received = pool.submit(file.read)
            write(path)
        assert received.result().startswith(start)
    assert path.is_fifo()


def test_a_tilde_is_the_home_folder(writer, tmp_path, monkeypatch):
    write, start = writer
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    prepare_folder(Path("~/out"))
    write(Path("~/out/file.png"))
    assert (tmp_path / "home/out/file.png").read_bytes().startswith(start)
    assert not (tmp_path / "~").exists()


def test_an_interrupted_write_leaves_the_old_file_and_no_other(writer, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (path := tmp_path / "file.png").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        writer[0](path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


def test_a_file_that_cannot_be_opened_for_writing_is_not_replaced(tmp_path, monkeypatch):
    def refusing(name, flags, *more, opening=os.open):
        if name == str(path):  # A mode would not stop the superuser.
            raise PermissionError(13, "Permission denied")
        return opening(name, flags, *more)

    (path := tmp_path.resolve() / "fit.gsmix").write_bytes(b"old")
    monkeypatch.setattr(os, "open", refusing)
    with pytest.raises(PermissionError, match=r"Permission denied.*fit\.gsmix"):
        gx.load(SAVED).save(path)
    assert path.read_bytes() == b"old"


def test_a_fit_is_read_from_a_fifo_and_from_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    os.mkfifo(path := tmp_path / "pipe")
    threading.Thread(target=path.write_bytes, args=[SAVED.read_bytes()], daemon=True).start()
    assert gx.load("~/pipe").estimates == gx.load(SAVED).estimates
