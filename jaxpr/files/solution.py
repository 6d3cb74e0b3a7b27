"""Checking where a result may go, and writing it there."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jaxpr.errors import InputError
from jaxpr.files.atomic import atomic_write

SUFFIXES = (".npy", ".npz", ".mat", ".csv", ".tif", ".tiff")


def check_output(path: Path, inputs: Iterable[Path], suffixes: Iterable[str] = SUFFIXES) -> None:
    """Refuse, before any work is done, a path that cannot be written or that is one of `inputs`."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file in it.")
        for source in inputs:
            if path.exists() and source.exists() and path.samefile(source):
                raise InputError(f"{path}: this would overwrite the input {source}; choose another name.")
        _check_suffix(path, suffixes)
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}; create it first.")
        if not os.access(path.parent, os.W_OK | os.X_OK):
            raise InputError(f"{path}: the folder {path.parent} is not writable; choose another.")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"{path}: this is read-only or not a regular file; choose another name.")
    except OSError as error:
        raise _unwritable(path, error) from error


def write_solution(path: Path, x: np.ndarray, details: Mapping[str, object]) -> None:
    """Write `x`, a vector, a table or an image, in the format of the suffix. .npz and .mat hold `details` too."""
    _check_suffix(path, SUFFIXES)
    x = np.asarray(x)
    suffix = path.suffix.lower()
    try:
        with atomic_write(path) as temporary, temporary.open("wb") as stream:
            if suffix == ".npy":
                np.save(stream, x, allow_pickle=False)
            elif suffix == ".npz":
                np.savez(stream, **_variables(x, details))
            elif suffix == ".mat":
                _write_mat(stream, _variables(x, details))
            elif suffix != ".csv":
                _write_tiff(stream, x)
            else:
                _write_csv(stream, x)
    except OSError as error:
        raise _unwritable(path, error) from error


def _check_suffix(path: Path, suffixes: Iterable[str]) -> None:
    known = list(suffixes)
    if path.suffix.lower() not in known:
        raise InputError(f"{path}: the name does not say which format to write; end it in {', '.join(known)}.")


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written ({error.strerror or error}); choose another place.")


def _variables(x: np.ndarray, details: Mapping[str, object]) -> dict[str, Any]:
    arrays = {name: np.asarray(value) for name, value in details.items() if value is not None}
    # Objects would be pickled, so they are stored as text.
    return {name: a.astype(str) if a.dtype.hasobject else a for name, a in arrays.items()} | {"x": x}


def _write_mat(stream: BinaryIO, variables: dict[str, Any]) -> None:
    from scipy.io import savemat

    # Lists of strings become cell arrays; a char matrix would pad them with spaces.
    cells = {name: a.astype(object) for name, a in variables.items() if a.dtype.kind == "U" and a.ndim}
    savemat(stream, variables | cells, oned_as="column")


def _write_tiff(stream: BinaryIO, x: np.ndarray) -> None:
    """Image viewers read neither complex numbers nor, mostly, doubles. So x is float32, as amplitude and phase."""
    import tifffile

    pages = np.atleast_2d(x)
    pages = np.stack([np.abs(pages), np.angle(pages)]) if np.iscomplexobj(x) else pages
    tifffile.imwrite(stream, pages.astype(np.float32), photometric="minisblack")


def _write_csv(stream: BinaryIO, x: np.ndarray) -> None:
    # Python prints the shortest digits that read back exactly.
    for row in (x[:, None] if x.ndim == 1 else x).tolist():
        cells = (f"{v.real}{v.imag:+}j" if isinstance(v, complex) else repr(float(v)) for v in row)
        stream.write(f"{','.join(cells)}\n".encode())
