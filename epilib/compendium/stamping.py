"""Turn a figure into the PNG that is kept.

Its foot says what it rests on. Inside the file is a record of every number and word that was
plotted, tied to the pixels by a digest. `verify` compares records, which no font can change.
"""

import base64
import hashlib
import io
import json
import textwrap
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from PIL.PngImagePlugin import PngInfo

DPI = 150
RECORD = "epilib record"


class Record(NamedTuple):
    words: list[str]
    series: list[np.ndarray]


def stamped_png(figure: Figure, *notes: str) -> bytes:
    """The figure above the notes, in 256 colours, which keeps the files small."""
    width = figure.get_figwidth()
    lines = [line for note in notes for line in textwrap.wrap(note, int(width * 19.5))]
    foot = Figure(figsize=(width, 0.115 * len(lines) + 0.08))
    foot.text(0.008, 0.9, "\n".join(lines), size=6.5, color="0.35", va="top", parse_math=False)
    image, file = Image.fromarray(np.vstack([_pixels(figure), _pixels(foot)])), io.BytesIO()
    image, info = image.quantize(256, Image.Quantize.MAXCOVERAGE), PngInfo()
    series: list[np.ndarray]
    series = [np.ma.filled(np.ma.asarray(part, float), np.nan).ravel() for part in _numbers(figure)]
    # 14 bits of each number are enough, and their bytes compress better side by side.
    kept = np.concatenate([np.zeros(0), *series]).astype("<f4").view("<u4") & 0xFFFFFE00
    packed = zlib.compress(kept.astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes(), 9)
    record = {
        "pixels": _digest(image),
        "words": [*_words(figure), *notes],
        "lengths": [len(part) for part in series],
        "numbers": base64.b85encode(packed).decode(),
    }
    info.add_text(RECORD, json.dumps(record), zip=True)
    image.save(file, "png", dpi=(DPI, DPI), pnginfo=info)
    return file.getvalue()


def record_of(path: Path) -> Record:
    with Image.open(path) as image:
        if RECORD not in image.info:
            raise ValueError("it holds no record of what it plots")
        record = json.loads(image.info[RECORD])
        if record["pixels"] != _digest(image):
            raise ValueError("its picture has been changed since it was drawn")
    planes = np.frombuffer(zlib.decompress(base64.b85decode(record["numbers"])), np.uint8)
    numbers = planes.reshape(4, -1).T.copy().view("<f4").ravel()
    return Record(record["words"], np.split(numbers, np.cumsum(record["lengths"], dtype=int)[:-1]))


def _numbers(figure: Figure) -> Iterator[Any]:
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


def _words(figure: Figure) -> Iterator[str]:
    """All text but the ticks, whose number may depend on the room that a font leaves."""
    legends = [*figure.legends, *(axes.get_legend() for axes in figure.axes)]
    texts = [*figure.texts, *(text for legend in legends if legend for text in legend.texts)]
    for axes in figure.axes:
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
    return (text.get_text() for text in texts if text.get_text())


def _digest(image: Image.Image) -> str:
    return hashlib.sha256(image.convert("RGB").tobytes()).hexdigest()


def _pixels(figure: Figure) -> np.ndarray:
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]
