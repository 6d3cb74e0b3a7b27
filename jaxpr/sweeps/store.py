"""Rows on disk: Parquet chunks, each written whole and named by the checksum of its bytes."""

import contextlib
import hashlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import filelock
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from jaxpr.errors import DataWarning, InputError
from jaxpr.files import atomic_write
from jaxpr.sweeps import manifest as manifests
from jaxpr.sweeps.spec import AXES, OUTCOMES, SweepSpec

_CHUNKS = "chunks"
# What the commands write beside the chunks. A folder that has one of these but no manifest is someone else's.
_OUTPUTS = (_CHUNKS, "summary.csv", "transitions.csv", "success.*", "phase.*", "convergence.*", "noise.*")
_MERGE_EVERY = 32


class Store:
    """A sweep's rows, in memory and, if it has a folder, on disk."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder
        self._merged: list[pa.Table] = []
        self._recent: list[pa.Table] = []

    def add(self, rows: pa.Table) -> None:
        if self.folder is not None:
            sink = pa.BufferOutputStream()
            pq.write_table(rows, sink)
            data = sink.getvalue().to_pybytes()
            with atomic_write(
                self.folder / _CHUNKS / f"{rows['trial'][0].as_py():07d}-{_checksum(data)}.parquet"
            ) as path:
                path.write_bytes(data)
        self.remember(rows)

    def remember(self, rows: pa.Table) -> None:
        self._recent.append(rows)
        if len(self._recent) == _MERGE_EVERY:  # Many small tables cost far more memory than their rows.
            self._merged.append(pa.concat_tables(self._recent, promote_options="default").combine_chunks())
            self._recent = []

    def frame(self, columns: list[str] | None = None) -> pd.DataFrame:
        tables = [table if columns is None else table.select(columns) for table in self._merged + self._recent]
        if not tables:
            return pd.DataFrame(columns=columns or [*AXES, *OUTCOMES[:-1], "cell"])
        return pa.concat_tables(tables, promote_options="default").to_pandas()


def tidy(rows: pd.DataFrame) -> pd.DataFrame:
    """The public table: one row a trial, with columns and rows in an order that no run's timing affects."""
    extra = sorted(name for name in rows if name not in (*AXES, *OUTCOMES, "cell") and rows[name].notna().any())
    rows = rows.drop_duplicates(["cell", "trial"]).astype({"assumed_k": "Int64"})
    ordered = rows[[*AXES, *extra, *(name for name in OUTCOMES if name in rows)]]
    return ordered.sort_values([*AXES, *extra, "trial"], ignore_index=True)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and keep other runs out of it. The system releases the lock if the process is killed."""
    lock = filelock.FileLock(folder / ".lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"{folder} is in use by another run. Wait for it, or choose another folder.") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def open_store(folder: Path, spec: SweepSpec, on_cluster: bool) -> Iterator[Store]:
    """Lock the folder for this run, check that it holds the same sweep, and load its sound chunks."""
    _existing_manifest(folder, spec)  # Before anything is created there.
    with locked(folder):
        manifests.record_run(folder, _existing_manifest(folder, spec), spec, on_cluster)
        (folder / _CHUNKS).mkdir(exist_ok=True)
        for unfinished in (folder / _CHUNKS).glob(".*.tmp"):
            unfinished.unlink()
        store, damaged = _read_chunks(folder)
        for path in damaged:
            (folder / "damaged").mkdir(exist_ok=True)
            path.replace(folder / "damaged" / f"{path.name}.bad")
            warnings.warn(
                f"chunk {path} is damaged; it was set aside and its rows are recomputed",
                DataWarning,
                stacklevel=2,
            )
        yield store


def load_results(folder: str | Path) -> pd.DataFrame:
    """Every row in a sweep's folder, as `sweep` returns them. An unfinished sweep gives what it has so far."""
    folder = Path(folder)
    manifest = manifests.read_manifest(folder)
    store, damaged = _read_chunks(folder)
    if damaged:
        raise InputError(f"damaged chunks: {', '.join(map(str, damaged))}. Run the sweep again to recompute them.")
    rows, expected = tidy(store.frame()), max(run["rows"] or 0 for run in manifest["runs"])
    if len(rows) < expected:
        warnings.warn(f"the sweep in {folder} is unfinished: {len(rows)} of {expected} rows", DataWarning, stacklevel=2)
    return rows


def _existing_manifest(folder: Path, spec: SweepSpec) -> dict | None:
    if (folder / manifests.FILE_NAME).exists():
        manifest = manifests.read_manifest(folder)
        manifests.check_extension(folder, manifest, spec)
        return manifest
    if folder.is_dir() and (foreign := [path.name for pattern in _OUTPUTS for path in folder.glob(pattern)]):
        raise InputError(f"{folder} holds {foreign[0]} but no sweep's manifest. Choose another folder.")
    return None


def _read_chunks(folder: Path) -> tuple[Store, list[Path]]:
    store, damaged = Store(folder), []
    for path in sorted((folder / _CHUNKS).glob("[!.]*.parquet")):
        data = path.read_bytes()
        if path.stem.endswith(f"-{_checksum(data)}"):
            store.remember(pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False))
        else:
            damaged.append(path)
    return store, damaged


def _checksum(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=8).hexdigest()
