"""Listing the frames in TIFF and PNG files, at their full bit depth."""

import functools
from pathlib import Path

import numpy as np

from jaxpr.errors import InputError
from jaxpr.files.guards import check_size
from jaxpr.files.variables import Variable

_PNG_DEPTH, _PNG_COLOUR = 24, 25  # Offsets in the header.


def list_tiff(path: Path) -> list[Variable]:
    """Series of one shape are one stack, as a camera writes them page by page."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        series = [(one.shape, one.dtype, one.axes) for one in file.series]
    if not series:
        raise EOFError("it has no image")
    groups = [list(range(len(series)))] if len(set(series)) == 1 else [[i] for i in range(len(series))]
    found = []
    for group in groups:
        shape, dtype, axes = series[group[0]]
        shape = (len(group),) * (len(group) > 1) + tuple(
            side for side, axis in zip(shape, axes, strict=True) if axis != "S" or axes[0] == "S"
        )
        name = path.stem if len(groups) == 1 else f"series{group[0] + 1}"
        found.append(Variable(path, name, shape, dtype, functools.partial(_read_tiff, path, group)))
    return found


def _read_tiff(path: Path, group: list[int]) -> np.ndarray:
    import tifffile

    with tifffile.TiffFile(path) as file:
        frames = []
        for series in (file.series[i] for i in group):
            if series.keyframe.compression in tifffile.TIFF.DECOMPRESSORS:
                values = series.asarray()
            else:  # Without imagecodecs, tifffile lacks LZW, which Pillow has.
                values = np.reshape([_page(path, page.index) for page in series.pages], series.shape)  # type: ignore[union-attr]
            if series.keyframe.photometric == tifffile.PHOTOMETRIC.PALETTE and series.keyframe.bitspersample <= 8:
                _check_palette(path, np.asarray(series.keyframe.colormap).T[np.unique(values)])
            frames.append(_grey(path, values) if series.axes.endswith("S") else values)
    return np.stack(frames) if len(frames) > 1 else frames[0]


def _check_palette(path: Path, colours: np.ndarray) -> None:
    if np.any(np.diff(colours.sum(axis=1).astype(int)) < 0) and np.any(colours != colours[:, :1]):
        raise InputError(f"{path}: this image is in false colour, not readings; save the raw frame.")


def _page(path: Path, number: int) -> np.ndarray:
    from PIL import Image

    with Image.open(path) as image:
        image.seek(number)
        return np.asarray(image)


def list_png(path: Path) -> list[Variable]:
    from PIL import Image

    with path.open("rb") as stream:
        header = stream.read(_PNG_COLOUR + 1)
    if header[_PNG_DEPTH] == 16 and header[_PNG_COLOUR] != 0:
        raise InputError(f"{path}: a 16-bit PNG with colour or transparency would lose 8 bits; save it as plain grey.")
    width, height = (int.from_bytes(header[start : start + 4]) for start in (16, 20))
    check_size(path, f"the image ({height}x{width})", 8 * width * height)

    def read() -> np.ndarray:
        with Image.open(path) as image:
            if getattr(image, "n_frames", 1) > 1:
                raise InputError(f"{path}: this PNG is animated; save the frames as a TIFF stack.")
            values = np.asarray(image.convert("RGB") if image.mode == "P" else image)
        return _grey(path, values) if values.ndim == 3 else values

    return [Variable(path, path.stem, (height, width), np.dtype(np.uint16), read)]


def _grey(path: Path, channels: np.ndarray) -> np.ndarray:
    """The one channel of a grey image that was saved with several. A last one of two or four is transparency."""
    colours = channels[..., : 1 if channels.shape[-1] == 2 else 3]
    if np.any(colours != colours[..., :1]):
        raise InputError(f"{path}: this is a colour image, not readings; save the raw frame, or one channel of it.")
    return colours[..., 0]
