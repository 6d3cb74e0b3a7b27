"""Listing the datasets in HDF5 files, which include MAT-files of version 7.3."""

import contextlib
import importlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from jaxpr.errors import InputError
from jaxpr.files.guards import check_size
from jaxpr.files.variables import Variable, non_numeric_kind

_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MATLAB_OTHERS = {"cell": "a cell array", "char": "text", "string": "text"}
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("real", "imaginary"))


def list_hdf5(path: Path, is_matlab: bool) -> list[Variable]:
    with h5py.File(path, "r") as file:
        return list(_walk(path, file, "", is_matlab, {file["/"].id}))


def _walk(path: Path, group: h5py.Group, prefix: str, is_matlab: bool, seen: set[Any]) -> Iterator[Variable]:
    for key in group:
        name = prefix + key
        if key in ("#refs#", "#subsystem#"):  # MATLAB's store for the contents of cells and objects.
            continue
        link = group.get(key, getlink=True)
        if not isinstance(link, h5py.HardLink):
            # Even a soft link can lead out of the file, by way of an external one.
            target = repr(link.path) if isinstance(link, h5py.SoftLink) else "another file"
            yield Variable(path, name, other_kind=f"a link to {target}, which is not followed")
            continue
        node = group[key]
        if kind := _other_kind(node):
            yield Variable(path, name, other_kind=kind)
        elif isinstance(node, h5py.Dataset):
            # MATLAB stores columns first, so HDF5 sees each array transposed.
            transposed = is_matlab or "MATLAB_class" in node.attrs
            shape = node.shape[::-1] if transposed else node.shape
            dtype = _number_type(node.dtype)
            fetch = partial(_read_dense, path, node.name, transposed)
            yield Variable(path, name, shape, dtype, fetch, non_numeric_kind(dtype))
        elif "MATLAB_sparse" in node.attrs:
            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            dtype = _number_type(node["data"].dtype) if "data" in node else np.dtype(np.float64)
            yield Variable(path, name, shape, dtype, partial(_read_sparse, path, node.name, shape))
        elif node.id not in seen:  # Groups can contain themselves.
            seen.add(node.id)
            yield from _walk(path, node, name + ("." if is_matlab else "/"), is_matlab, seen)


def _other_kind(node: Any) -> str:
    """What `node` is, if it is neither an array nor a group to look into."""
    stored_class = node.attrs.get("MATLAB_class", "double")
    matlab_class = stored_class.decode() if isinstance(stored_class, bytes) else str(stored_class)
    if matlab_class not in _MATLAB_NUMBERS and matlab_class != "struct":
        return _MATLAB_OTHERS.get(matlab_class, "a MATLAB object")
    if "OCTAVE_NEW_FORMAT" in node.attrs:
        return "in Octave's own layout (use save -v7)"
    if "pandas_type" in node.attrs:
        return "a pandas table (use to_csv)"
    if isinstance(node, h5py.Dataset):
        if node.external or node.is_virtual:
            return "stored in another file, which is not followed"
        # The data of an empty MATLAB array are its dimensions.
        return "empty" if node.shape is None or node.attrs.get("MATLAB_empty") else ""
    if not isinstance(node, h5py.Group):
        return "a named type"
    if "MATLAB_sparse" in node.attrs:
        for key in node:
            if not isinstance(node.get(key, getlink=True), h5py.HardLink) or _other_kind(node[key]):
                return "a sparse matrix whose parts are not in this file"
    return ""


def _complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    fields = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imaginary in _COMPLEX_FIELDS:
        if fields.keys() == {real, imaginary} and len(dtype.names or ()) == 2:
            return fields[real], fields[imaginary]
    return None


def _number_type(dtype: np.dtype) -> np.dtype:
    if not _complex_fields(dtype):
        return dtype
    return np.dtype(np.complex64 if (dtype[0].kind, dtype.itemsize) == ("f", 8) else np.complex128)


def _missing_filters(dataset: h5py.Dataset) -> list[str]:
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(i) for i in range(settings.get_nfilters())]
    return [
        f"{number} ({name.decode(errors='replace').split(';')[0]!r})" if name else str(number)
        for number, _, _, name in filters
        if not h5py.h5z.filter_avail(number)
    ]


def _stored(dataset: h5py.Dataset) -> np.ndarray:
    if _missing_filters(dataset):
        with contextlib.suppress(ImportError):
            importlib.import_module("hdf5plugin")  # It registers its filters, such as LZ4, Blosc and bitshuffle.
    try:
        return dataset[()]
    except OSError:
        if not (missing := _missing_filters(dataset)):
            raise
    raise InputError(
        f"{dataset.file.filename}: {dataset.name!r} is compressed with the HDF5 filter {' and '.join(missing)}, which "
        "is not installed; upgrade hdf5plugin, point HDF5_PLUGIN_PATH at the filter, or save the data with gzip."
    )


def _numbers(dataset: h5py.Dataset) -> np.ndarray:
    stored = _stored(dataset)
    if fields := _complex_fields(stored.dtype):
        values = np.empty(stored.shape, _number_type(stored.dtype))
        values.real, values.imag = stored[fields[0]], stored[fields[1]]
        return values
    return stored


def _read_dense(path: Path, location: str, transposed: bool) -> np.ndarray:
    with h5py.File(path, "r") as file:
        values = _numbers(file[location])
    return values.T if transposed else values


def _read_sparse(path: Path, location: str, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csc_array

    with h5py.File(path, "r") as file:
        parts = file[location]
        if "data" not in parts:  # MATLAB leaves the values out when all are zero.
            return np.zeros(shape)
        check_size(path, repr(location), sum(parts[key].nbytes for key in ("data", "ir", "jc")))
        rows, column_starts = (_stored(parts[key]).astype(np.int64) for key in ("ir", "jc"))
        return csc_array((_numbers(parts["data"]), rows, column_starts), shape=shape)
