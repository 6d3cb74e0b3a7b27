"""A sweep folder's manifest: what was computed, by what, and what may be added to it."""

import datetime
import json
from pathlib import Path
from typing import Any

import jax

import jaxpr
from jaxpr.errors import InputError
from jaxpr.files import atomic_write
from jaxpr.sweeps.spec import SweepSpec

FORMAT = "jaxpr-sweep"
FORMAT_VERSION = 1
FILE_NAME = "manifest.json"

_SETTINGS = ("seed", "dtype", "max_steps", "tol", "threshold", "history")
_DEFINITIONS = ("solvers", "signal", "ensemble")
_SUBJECT = (
    "n",
    "field",
    "signal",
    "ensemble",
)  # These may grow, but a sweep with none in common is another one.


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / FILE_NAME
    if not path.is_file():
        raise InputError(f"{folder} is not a sweep's folder: it has no {FILE_NAME}")
    try:
        manifest = json.loads(path.read_bytes())
        known, version = manifest["format"] == FORMAT, int(manifest["format_version"])
        if known and version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}; this jaxpr reads up to {FORMAT_VERSION}. Upgrade it."
            )
        if known and all(set(_SETTINGS + _DEFINITIONS + _SUBJECT) <= set(run["spec"]) for run in manifest["runs"]):
            return manifest
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is damaged or is not a jaxpr manifest; nothing was changed")


def check_extension(folder: Path, manifest: dict[str, Any], spec: SweepSpec) -> None:
    """Refuse a spec whose rows would not be comparable with those in the folder."""
    new = spec.to_json()
    conflicts = []
    for old in (run["spec"] for run in manifest["runs"]):
        pairs = [(name, old[name], new[name]) for name in _SETTINGS]
        pairs += [
            (label, old[name].get(label, text), text) for name in _DEFINITIONS for label, text in new[name].items()
        ]
        conflicts += [f"{name} is {was} there and {now} here" for name, was, now in pairs if was != now]
    for name in _SUBJECT:
        stored = {value for run in manifest["runs"] for value in run["spec"][name]}
        if stored.isdisjoint(new[name]):
            conflicts.append(f"{name} is {sorted(stored)} there and {list(new[name])} here")
    if conflicts:
        reasons = "; ".join(dict.fromkeys(conflicts))
        raise InputError(f"{folder} holds a sweep with a conflicting spec: {reasons}. Choose another folder.")


def record_run(folder: Path, manifest: dict[str, Any] | None, spec: SweepSpec, on_cluster: bool) -> None:
    """Write the manifest. The top level describes the latest run, and `runs` every distinct one."""
    run = {
        "spec": json.loads(json.dumps(spec.to_json())),
        "seed": spec.seed,
        "precision": spec.dtype,
        "jaxpr_version": jaxpr.__version__,
        "jax_version": jax.__version__,
        "device": "dask cluster"
        if on_cluster
        else f"{jax.local_device_count()} x {jax.local_devices()[0].device_kind}",
        "rows": None if spec.adaptive else len(spec.cells()) * spec.trials,
    }
    runs = manifest["runs"] if manifest else []
    if any(run.items() <= earlier.items() for earlier in runs):
        return
    started = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **run,
        "runs": [*runs, {**run, "started": started}],
    }
    with atomic_write(folder / FILE_NAME) as temporary:
        temporary.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
