"""Listing the variables in MAT-files of version 4 to 7. SciPy reads their data.

SciPy's own listing shows neither the fields of a struct nor whether a variable is complex, so the
headers of version 5 to 7 are walked here.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jaxpr.files.guards import LIMIT_VARIABLE, check_size, size_limit
from jaxpr.files.variables import Variable

# Codes of the MAT-file format.
_COMPRESSED = 15
_STRUCT, _SINGLE, _OPAQUE = 2, 7, 17
_NUMERIC_CLASSES = range(5, 16)
_OTHER_CLASSES = {1: "a cell array", 2: "a struct array", 4: "text", 16: "a function handle"}
_COMPLEX_FLAG = 0x800

_CHUNK_BYTES = 1 << 16
_MAX_HEADER_BYTES = 1 << 22


def list_mat4(path: Path) -> list[Variable]:
    from scipy.io import whosmat

    with path.open("rb") as stream:
        listing = whosmat(stream)
    return [
        Variable(
            path,
            name,
            tuple(map(int, shape)),
            fetch=partial(_read, path, name, 0),
            other_kind="text" if kind == "char" else "",
        )
        for name, shape, kind in listing
    ]


def list_mat5(path: Path) -> list[Variable]:
    variables = []
    file_size = path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(128).endswith(b"IM") else ">"
        while (start := file.tell()) < file_size:
            element_type, size = _Cursor(file, order).integers(2)
            end = start + 8 + size
            if end > file_size:
                raise EOFError(f"{end - file_size:,} bytes are missing")
            cursor = _Cursor(file, order)
            if element_type == _COMPRESSED:
                cursor = _Cursor(io.BufferedReader(_Inflater(file)), order)
                _, size = cursor.integers(2)
            for variable in _walk(path, cursor, size):
                if variable.name:  # MATLAB keeps the contents of objects in a nameless variable.
                    variables.append(replace(variable, fetch=partial(_read, path, variable.name, size)))
            file.seek(end)
    return variables


class _Inflater(io.RawIOBase):
    """Decompresses only as far as it is read."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._zlib = zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = b""
        while not data and not self._zlib.eof:
            compressed = self._zlib.unconsumed_tail or self._file.read(_CHUNK_BYTES)
            data = self._zlib.decompress(compressed, len(buffer))
            if not compressed:
                break
        buffer[: len(data)] = data
        return len(data)


class _Cursor:
    """Reads the tagged elements of a stream that only goes forwards."""

    def __init__(self, stream: BinaryIO, order: str) -> None:
        self._stream = stream
        self.order = order
        self.position = 0

    def take(self, size: int) -> bytes:
        data = self._stream.read(min(size, _MAX_HEADER_BYTES))
        if len(data) != size:
            raise EOFError("a variable is incomplete")
        self.position += size
        return data

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.take(min(position - self.position, _CHUNK_BYTES))

    def integers(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{count}I", self.take(4 * count))

    def element(self) -> bytes:
        (tag,) = self.integers(1)
        if short_size := tag >> 16:  # Up to four bytes are packed into the tag itself.
            return self.take(4)[:short_size]
        (size,) = self.integers(1)
        return self.take(size + -size % 8)[:size]

    def integer_element(self) -> tuple[int, ...]:
        data = self.element()
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)


def _walk(path: Path, cursor: _Cursor, size: int, field: str = "") -> Iterator[Variable]:
    """The variable of `size` bytes at the cursor or, if it is a single struct, its fields."""
    if size == 0:
        yield Variable(path, field, (0, 0))
        return
    flags = cursor.integer_element()[0]
    array_class = flags & 0xFF
    shape = () if array_class == _OPAQUE else cursor.integer_element()
    own_name = cursor.element().decode("latin-1")
    name = field or own_name
    if array_class in _NUMERIC_CLASSES:
        real = np.dtype(np.float32 if array_class == _SINGLE else np.float64)
        yield Variable(path, name, shape, np.result_type(real, 1j) if flags & _COMPLEX_FLAG else real)
    elif array_class != _STRUCT or math.prod(shape) != 1:
        yield Variable(path, name, other_kind=_OTHER_CLASSES.get(array_class, "a MATLAB object"))
    elif size > size_limit():  # SciPy reads a struct whole.
        yield Variable(path, name, other_kind=f"a struct of {size:,} bytes, over {LIMIT_VARIABLE}")
    else:
        (width,) = cursor.integer_element()
        names = cursor.element()
        for start in range(0, len(names), max(width, 1)):
            key = names[start : start + width].partition(b"\0")[0].decode("latin-1")
            _, field_size = cursor.integers(2)
            end = cursor.position + field_size
            yield from _walk(path, cursor, field_size, f"{name}.{key}")
            cursor.skip_to(end)


def _read(path: Path, name: str, stored_size: int) -> Any:
    from scipy.io import loadmat

    top, *fields = name.split(".")
    check_size(path, repr(top), stored_size)
    with path.open("rb") as stream:
        value = loadmat(stream, variable_names=[top], spmatrix=False)[top]
    for field in fields:
        value = value[field].item()
    return value
