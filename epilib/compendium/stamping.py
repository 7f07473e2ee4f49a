"""Save a figure as a PNG with footnotes, and with a record of what it plots.

The record is a text chunk in the PNG. It holds every plotted number and piece of text, and a hash
of the pixels, which shows that it belongs to this picture. `verify` compares records and not
pixels, because fonts differ from one machine to another.
"""

import base64
import hashlib
import io
import json
import textwrap
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image
from PIL.PngImagePlugin import PngInfo

DPI = 150
SCREEN_DPI = 96
RECORD_KEY = "epilib record"
# Applied to a float32, this mask keeps 14 of the 23 bits of the mantissa. That is a relative
# precision of 6e-5, well within the tolerance of `verify`, and the rest would not compress.
PRECISION_MASK = 0xFFFFFE00


class Record(NamedTuple):
    """The text and the series of numbers that a figure plots."""

    words: list[str]
    series: list[np.ndarray]


def stamped_png(figure: Figure, *notes: str) -> bytes:
    """Return the figure as a PNG in full colour, with the notes below it."""
    pixels = np.vstack([_render(figure), _render(_draw_footnotes(notes, figure.get_figwidth()))])
    image = Image.fromarray(pixels)
    series: list[np.ndarray] = [
        np.ma.asarray(part, float).filled(np.nan).ravel() for part in _find_numbers(figure)
    ]
    record = {
        "pixels": _hash_pixels(image),
        "words": [*_find_text(figure), *notes],
        "lengths": [len(part) for part in series],
        "numbers": _encode(np.concatenate([np.zeros(0), *series])),
    }
    info, file = PngInfo(), io.BytesIO()
    info.add_text(RECORD_KEY, json.dumps(record), zip=True)
    image.save(file, "png", dpi=(DPI, DPI), pnginfo=info)
    return file.getvalue()


def preview_jpeg(png: bytes) -> bytes:
    """Return a stamped PNG as a JPEG at a screen's resolution, which keeps a notebook small."""
    file = io.BytesIO()
    with Image.open(io.BytesIO(png)) as image:
        size = image.width * SCREEN_DPI // DPI, image.height * SCREEN_DPI // DPI
        smaller = image.resize(size, Image.Resampling.HAMMING)
    smaller.save(file, "jpeg", quality=80, subsampling=0, optimize=True)
    return file.getvalue()


def read_record(path: Path) -> Record:
    """Return the record in a PNG. Raise a ValueError if it has none, or its pixels were edited."""
    with Image.open(path) as image:
        if RECORD_KEY not in image.info:
            raise ValueError("it holds no record of what it plots")
        record = json.loads(image.info[RECORD_KEY])
        if record["pixels"] != _hash_pixels(image):
            raise ValueError("its picture has been changed since it was drawn")
    ends = np.cumsum(record["lengths"], dtype=int)
    return Record(record["words"], np.split(_decode(record["numbers"]), ends[:-1]))


def _encode(numbers: np.ndarray) -> str:
    """Compress numbers into text. Grouping their bytes by significance helps zlib."""
    bits = numbers.astype("<f4").view("<u4") & PRECISION_MASK
    shuffled = bits.astype("<u4").view(np.uint8).reshape(-1, 4).T
    return base64.b85encode(zlib.compress(shuffled.tobytes(), 9)).decode()


def _decode(text: str) -> np.ndarray:
    """Recover the numbers that `_encode` compressed."""
    shuffled = np.frombuffer(zlib.decompress(base64.b85decode(text)), np.uint8)
    return shuffled.reshape(4, -1).T.copy().view("<f4").ravel()


def _draw_footnotes(notes: Iterable[str], width: float) -> Figure:
    """Draw the notes on a strip that is `width` inches wide."""
    letters_per_inch, line_height = 19.5, 0.115  # of 6.5-point text
    lines = [line for note in notes for line in textwrap.wrap(note, int(width * letters_per_inch))]
    strip = Figure(figsize=(width, line_height * len(lines) + 0.08))
    strip.text(0.008, 0.9, "\n".join(lines), size=6.5, color="0.35", va="top", parse_math=False)
    return strip


def _find_numbers(figure: Figure) -> Iterator[ArrayLike]:
    """Yield the coordinates of lines and points, and the values and colour limits of maps."""
    for axes in figure.axes:
        if axes.get_label() == "<colorbar>":
            continue
        for line in axes.lines:
            yield from np.transpose(line.get_xydata())
        for layer in [*axes.images, *axes.collections]:
            if (values := layer.get_array()) is not None:
                yield from (values, layer.get_clim())
        for points in axes.collections:
            yield from np.transpose(points.get_offsets())


def _find_text(figure: Figure) -> Iterator[str]:
    """Yield all text except the tick labels, whose number may depend on the font."""
    legends = [*figure.legends, *(axes.get_legend() for axes in figure.axes)]
    texts = [*figure.texts, *(text for legend in legends if legend for text in legend.texts)]
    for axes in figure.axes:
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
    return (text.get_text() for text in texts if text.get_text())


def _hash_pixels(image: Image.Image) -> str:
    return hashlib.sha256(image.convert("RGB").tobytes()).hexdigest()


def _render(figure: Figure) -> np.ndarray:
    """Return the figure's RGB pixels, by row and column."""
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]
