"""From `jaxpr solve`'s files and flags to the arguments of `jaxpr.solve`."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxpr import files
from jaxpr.errors import InputError
from jaxpr.files.guards import warn

_MOST_PATTERNS_OF_A_LINE = 16


class Flags(NamedTuple):
    matrix: str | None
    measurements: str | None
    fourier: bool
    masks: str | None
    centred: bool
    mask: str | None
    support: str | None
    background: str | None


class Posed(NamedTuple):
    sensing: Any
    y: np.ndarray
    options: dict[str, Any]
    inputs: list[Path]
    sensing_name: str
    measurements_name: str
    signal_shape: tuple[int, ...] | None = None  # For an image.


def pose(file: Path, flags: Flags, sparse: bool) -> Posed:
    kinds = [name for name in ("matrix", "fourier", "masks") if getattr(flags, name)]
    if len(kinds) > 1:
        raise InputError(f"--{kinds[0]} and --{kinds[1]} both say how x was measured; give one")
    is_image = flags.fourier or flags.masks is not None
    if flags.centred and not is_image:
        raise InputError("--centred describes a diffraction pattern; add --fourier or --masks")
    loaded = None if is_image else files.load_problem(file, flags.matrix, flags.measurements)
    arrays = files.Arrays(file) if is_image or flags.mask or flags.support or flags.background else None
    options = _arrays_of_flags(arrays, flags) if arrays else {}
    if loaded is not None:
        inputs = [*loaded.inputs, *(arrays.inputs if arrays else ())]
        return Posed(loaded.matrix, loaded.measurements, options, inputs, loaded.matrix_name, loaded.measurements_name)
    assert arrays is not None
    if flags.fourier and not sparse:
        options.setdefault("support", "auto")
    return _pose_image(file, arrays, flags, options)


def _arrays_of_flags(arrays: files.Arrays, flags: Flags) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if flags.mask is not None:
        options["measured"] = arrays.mask("--mask", flags.mask)
    if flags.support is not None:
        options["support"] = "auto" if flags.support == "auto" else arrays.mask("--support", flags.support)
    if flags.background is not None:
        try:
            options["background"] = float(flags.background)
        except ValueError:
            options["background"] = arrays.real("--background", flags.background)[0]
    return options


def _pose_image(file: Path, arrays: files.Arrays, flags: Flags, options: dict[str, Any]) -> Posed:
    from jaxpr.operators import CodedDiffraction, OversampledFourier

    masks, masks_name = arrays.load("--masks", flags.masks) if flags.masks is not None else (None, "")
    y, name = arrays.real("--measurements", flags.measurements)
    frames = {key: options[key] for key in ("measured", "background") if np.ndim(options.get(key, 0))} | {"y": y}
    if masks is None:
        if not 1 <= y.ndim <= 3:
            raise InputError(f"{file}: {name!r} has shape {y.shape}; --fourier takes a pattern of 1 to 3 dimensions.")
        operator: Any = OversampledFourier(y.shape, 1)
    else:
        if masks.shape != y.shape:
            raise InputError(f"{file}: the masks have shape {masks.shape} but the patterns {y.shape}; they must match.")
        if y.ndim == 3 and y.shape[2] < min(y.shape[:2]):
            warn(file, f"the last axis of {y.shape} is the shortest, so it is taken to number the patterns")
            masks = np.moveaxis(masks, 2, 0)
            frames = {key: np.moveaxis(frame, 2, 0) if frame.ndim == 3 else frame for key, frame in frames.items()}
        is_one = masks.ndim == 1 or (masks.ndim == 2 and len(masks) > _MOST_PATTERNS_OF_A_LINE)
        operator = CodedDiffraction(masks[None] if is_one else masks)
    for key, frame in frames.items():
        if frame.shape not in (operator.data_shape, operator.signal_shape):
            flag = "--mask" if key == "measured" else f"--{key}"
            raise InputError(f"{flag} has shape {frame.shape} but the pattern has shape {operator.signal_shape}")
        axes = range(-len(operator.signal_shape), 0)
        frames[key] = np.broadcast_to(
            np.fft.ifftshift(frame, tuple(axes)) if flags.centred else frame, operator.data_shape
        )
    sensing_name = f"coded patterns, {masks_name}" if masks_name else "Fourier transform"
    y = frames.pop("y")
    return Posed(operator, y, options | frames, arrays.inputs, sensing_name, name, operator.signal_shape)
