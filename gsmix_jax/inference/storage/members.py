"""The arrays of an archive that may be damaged, each checked and unpacked when it is asked for."""

import math
import zipfile
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.lib import format as npy

from gsmix_jax.memory import machine_memory

_GREATEST_RATIO = 1032  # Deflate can shrink nothing by more.
_HEADERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}


class Members(Mapping[str, np.ndarray]):
    """The arrays of an open `.npz` archive of `size` bytes, by name.

    Attributes:
        unread: The directory's entries for those that have not been asked for.
    """

    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        self._archive, self._arrays = archive, dict[str, np.ndarray]()
        self.unread = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
        self._names = dict.fromkeys(self.unread)
        for entry in archive.infolist():
            if entry.file_size > _GREATEST_RATIO * min(entry.compress_size, size):
                raise ValueError(f"{entry.filename} cannot have {entry.file_size} bytes")
            # This compares the directory's name with the member's own. A damaged name would
            # otherwise pass for an optional array that was never saved.
            archive.open(entry).close()

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            self._arrays[name] = self._unpack(self.unread.pop(name))
        return self._arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def _unpack(self, entry: zipfile.ZipInfo) -> np.ndarray:
        """Read an array to its last byte, where its checksum is tested."""
        with self._archive.open(entry) as file:
            if (header := _HEADERS.get(npy.read_magic(file))) is None:
                raise ValueError(f"{entry.filename} has an unknown header")
            shape, _, dtype = header(file)
            # NumPy would allocate whatever the header declares before it reads any of it.
            if file.tell() + math.prod(shape) * dtype.itemsize != entry.file_size:
                raise ValueError(f"{entry.filename} does not have the shape {shape}")
            if max(entry.file_size, *shape, 0) > machine_memory():
                raise MemoryError
            file.seek(0)
            return npy.read_array(file, allow_pickle=False)


class Folder(Mapping[str, np.ndarray]):
    """The arrays in one folder of an archive, by their names within it."""

    def __init__(self, folder: str, arrays: Mapping[str, np.ndarray]) -> None:
        self._prefix, self._arrays = f"{folder}/", arrays

    def __getitem__(self, name: str) -> np.ndarray:
        return self._arrays[self._prefix + name]

    def __contains__(self, name: object) -> bool:
        return f"{self._prefix}{name}" in self._arrays

    def __iter__(self) -> Iterator[str]:
        return (k.removeprefix(self._prefix) for k in self._arrays if k.startswith(self._prefix))

    def __len__(self) -> int:
        return sum(1 for _ in self)
