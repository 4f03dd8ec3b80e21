"""A damaged file gives a quick `InputError`, or else just what was saved."""

import io
import shutil
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

import gsmix_jax as gx
from gsmix_jax.inference.storage import archive

SAVED = Path(__file__).parent / "saved"
DAMAGED = "not a saved fit, or is damaged"


def header(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def test_no_flipped_bit_is_misread(tmp_path):
    """An array that a reader can do without must not vanish either."""

    def reader(manifest, arrays):
        return manifest["note"], list(archive.within("a", arrays).get("b", []))

    archive.write(path := tmp_path / "file", "kind", {"note": "x"}, {"a/b": np.arange(2.0)})
    whole, refused = path.read_bytes(), 0
    for bit in range(8 * len(whole)):
        with path.open("r+b") as file:
            file.write(whole[: bit // 8] + bytes([whole[bit // 8] ^ 1 << bit % 8]))
        try:
            assert archive.read(path, {"kind": reader}) == ("x", [0, 1]), bit
        except gx.InputError:
            refused += 1
    assert refused > 4 * len(whole)


@pytest.mark.parametrize("shape", [(10**13,), (10**13, 0), (3,)])
def test_a_declared_shape_is_not_believed(tmp_path, shape):
    with (
        zipfile.ZipFile(SAVED / "version-1-full.gsmix") as old,
        zipfile.ZipFile(path := tmp_path / "fit", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, header(shape) if name == "data/values.npy" else old.read(name))
    with pytest.raises(gx.InputError, match="is damaged"):
        gx.load(path)


@pytest.mark.parametrize(
    ("saved", "name"),
    [("version-1-full", "data/extra"), ("posteriors/version-1", "figures/extra")],
)
def test_a_large_unused_array_is_refused_without_being_unpacked(tmp_path, saved, name):
    path = shutil.copy(SAVED / f"{saved}.gsmix", tmp_path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as file:
        file.writestr(f"{name}.npy", header((2**22,)) + bytes(2**25))
    tracemalloc.start()
    try:
        with pytest.raises(gx.InputError, match=DAMAGED):
            gx.load(path)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "text", ["[]", "[" * 100_000, '{"version": 1, "format": "gsmix-fit"}'], ids=len
)
def test_a_manifest_of_another_form_is_refused(tmp_path, text):
    np.savez(path := tmp_path / "fit.npz", manifest=np.frombuffer(text.encode(), np.uint8))
    with pytest.raises(gx.InputError, match=DAMAGED):
        gx.load(path)
