"""An array that grows along its first axis, in memory while it is small and then on disk."""

import io
import math
import tempfile
import weakref
from pathlib import Path
from typing import IO

import numpy as np

from hbeta.arrays import Array

#: Bytes of an array that stay in memory.
IN_MEMORY = 2**24


class Spool:
    """With a `file` the rows go there, after the first `length` that it already holds."""

    def __init__(self, row: tuple[int, ...], file: Path | None = None, length: int = 0) -> None:
        self.row, self.length, self._size = row, length, 8 * math.prod(row)
        self.mapped = False
        self._stream: IO[bytes] = io.BytesIO()
        if file:
            self._use(file.open("r+b" if length else "w+b"))
            self._stream.truncate(length * self._size)

    def _use(self, stream: IO[bytes]) -> None:
        self._stream = stream
        weakref.finalize(self, stream.close)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.length, *self.row)

    def append(self, rows: Array) -> None:
        if isinstance(self._stream, io.BytesIO) and (self.length + len(rows)) * self._size > IN_MEMORY:
            held = self._stream.getvalue()
            self._use(tempfile.TemporaryFile())  # noqa: SIM115
            self._stream.write(held)
        self._stream.seek(self.length * self._size)
        self._stream.write(np.ascontiguousarray(rows, dtype=float).tobytes())
        self._stream.flush()
        self.length += len(rows)

    def read(self, start: int, stop: int) -> Array:
        count = max(min(stop, self.length) - start, 0)
        self._stream.seek(start * self._size)
        return np.frombuffer(bytearray(self._stream.read(count * self._size))).reshape(count, *self.row)

    def array(self, length: int) -> Array:
        """The first rows. Many of them are mapped from the disk, not loaded."""
        if length * self._size <= IN_MEMORY or isinstance(self._stream, io.BytesIO):
            return self.read(0, length)
        self.mapped = True
        return np.memmap(self._stream, float, "r", shape=(length, *self.row))

    def close(self) -> None:
        self._stream.close()
