"""A file under HDF5 that is valid on disk at every instant, so that a kill or a full disk cannot spoil it.

HDF5 writes its changes in the order of their addresses, so for a moment an index may point at nothing. Here
its writes are held back until `commit`, which makes them in the order of their dependence: new space, the
superblock that admits it, data in old space, the chunk indexes from the root down, and last the datasets'
lengths. This relies on the earliest HDF5 format, which h5py writes by default.
"""

import io
from collections.abc import Collection
from typing import Any


class OrderedFile(io.RawIOBase):
    """Give this to `h5py.File` in place of the unbuffered `file`."""

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._position = file, 0
        self._size = file.seek(0, io.SEEK_END)
        self._tail = bytearray()
        self._patches: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size + len(self._tail))[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def truncate(self, size: int | None = None) -> int:
        """Only ever grows: HDF5 does not mind bytes beyond its end."""
        size = self._position if size is None else size
        self._tail.extend(bytes(max(size - self._size - len(self._tail), 0)))
        return size

    def write(self, buffer: Any) -> int:
        data, start = memoryview(buffer).cast("B"), self._position
        old = min(max(self._size - start, 0), len(data))
        if old:
            self._patches.append((start, bytes(data[:old])))
        if old < len(data):
            self.truncate(start)
            self._tail[start + old - self._size : start + len(data) - self._size] = data[old:]
        self._position += len(data)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = self._current(self._position, len(view))
        self._position += len(view)
        return len(view)

    def commit(self, headers: Collection[int] = ()) -> None:
        """Put the held writes on disk. `headers` are the addresses of the datasets that grow together."""
        try:
            self._put(self._size, self._tail)
        except OSError:
            self._file.truncate(self._size)
            raise
        lengths = [(start, data) for start, data in self._patches if start in headers]
        for start, data in sorted(self._patches, key=_rank):
            if start not in headers:
                self._put(start, data)
        if lengths:  # in one write, so that they keep one length
            first, end = min(start for start, _ in lengths), max(start + len(data) for start, data in lengths)
            self._put(first, self._current(first, end - first))
        self._size += len(self._tail)
        self._tail, self._patches = bytearray(), []

    def _current(self, start: int, count: int) -> bytearray:
        """These bytes as HDF5 believes them to be."""
        self._file.seek(start)
        data = bytearray(self._file.read(max(min(count, self._size - start), 0)).ljust(count, b"\0"))
        for at, patch in [*self._patches, (self._size, self._tail)]:
            low, high = max(at, start), min(at + len(patch), start + count)
            if low < high:
                data[low - start : high - start] = patch[low - at : high - at]
        return data

    def _put(self, start: int, data: bytes | bytearray) -> None:
        self._file.seek(start)
        with memoryview(data) as view:
            done = 0
            while done < len(view):
                done += self._file.write(view[done:])


def _rank(patch: tuple[int, bytes]) -> tuple[int, int]:
    start, data = patch
    if start == 0 or data.startswith(b"GCOL"):  # the superblock, and the heap of strings
        return 0, start
    if data.startswith(b"TREE") and len(data) > 5:
        return 3, -data[5]
    return (2, 0) if data.startswith(b"SNOD") else (1, 0)
