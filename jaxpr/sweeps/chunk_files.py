"""Rows on disk: Parquet chunks, each written whole and named by the checksum of its bytes."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from jaxpr.errors import InputError
from jaxpr.files import atomic_write

CHUNKS = "chunks"


def sound_chunks(folder: Path) -> Iterator[pa.Table]:
    """The rows of each chunk, and then an error if any was damaged."""
    damaged = []
    for path, rows in read_chunks(folder):
        if rows is None:
            damaged.append(str(path))
        else:
            yield rows
    if damaged:
        raise InputError(f"damaged chunks: {', '.join(damaged)}. Run the sweep again to recompute them.")


def prepare_chunks(folder: Path) -> None:
    """Make room for chunks in a locked folder, and clear away what a killed run left half written."""
    (folder / CHUNKS).mkdir(exist_ok=True)
    for unfinished in (folder / CHUNKS).glob(".*.tmp"):
        unfinished.unlink()


def write_chunk(folder: Path, rows: pa.Table) -> None:
    sink = pa.BufferOutputStream()
    pq.write_table(rows, sink)
    data = sink.getvalue().to_pybytes()
    with atomic_write(folder / CHUNKS / f"{rows['trial'][0].as_py():07d}-{_checksum(data)}.parquet") as path:
        path.write_bytes(data)


def read_chunks(folder: Path) -> Iterator[tuple[Path, pa.Table | None]]:
    """Each chunk's rows, or None if it is damaged."""
    for path in sorted((folder / CHUNKS).glob("[!.]*.parquet")):
        data, rows = path.read_bytes(), None
        if path.stem.endswith(f"-{_checksum(data)}"):
            rows = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
            if "revision" not in rows.column_names:  # Version 0.1.0 wrote it.
                rows = rows.append_column("revision", pa.repeat(1, len(rows)))
        yield path, rows


def _checksum(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=8).hexdigest()
