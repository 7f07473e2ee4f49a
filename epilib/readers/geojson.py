"""Properties, outlines and shared borders from the polygons of a GeoJSON file."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from epilib.readers import files
from epilib.readers.ids import Links
from epilib.readers.rows import Row, as_text
from epilib.readers.tables import Table

TOLERANCE = 1e-5  # degrees, about a metre: edges this close are one border
Outline = list[np.ndarray]


def open_geojson(
    path: Path, decimal: str | None, encoding: str | None
) -> tuple[Table, list[Outline]]:
    """A table of the features' properties, and each feature's rings: none if it has no geometry."""
    text = files.decode(path.name, files.read_bytes(path), encoding)
    try:
        features = json.loads(text)["features"]
        records = [{"id": item.get("id")} | (item.get("properties") or {}) for item in features]
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{path.name}, row {error.lineno} is not valid JSON ({error.msg}); export it again"
        ) from None
    except (TypeError, KeyError, AttributeError, RecursionError):
        records = []
    if not records:
        raise ValueError(f"{path.name} has no features; export it as a GeoJSON FeatureCollection")
    header = list({key: None for item in records for key in item if item[key] is not None})
    files.require_cells(path.name, len(header) * len(records))
    rows = [
        Row(f"{path.name}, feature {i}", [as_text(record.get(key)) for key in header])
        for i, record in enumerate(records, 1)
    ]
    shapes = [_rings(r.place, item.get("geometry")) for r, item in zip(rows, features, strict=True)]
    return Table(path.name, rows, decimal=decimal, header=list(map(as_text, header))), shapes


def _rings(place: str, geometry: Any) -> Outline:
    """Closed rings: exteriors anticlockwise and holes clockwise, as one compound path needs."""
    if geometry is None:
        return []
    try:
        shape = shapely.orient_polygons(shapely.geometry.shape(geometry))
        rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(shape)))
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
        shape, rings = None, []
    if not len(rings) and not shapely.is_empty(shape):
        raise ValueError(f"{place} has no valid geometry; give it a Polygon or a MultiPolygon")
    if not (np.abs(shapely.get_coordinates(rings)) <= (360, 90.001)).all():
        raise ValueError(
            f"{place} has points that are no longitude and latitude; export it in WGS 84"
        )
    return [shapely.get_coordinates(ring) for ring in rings]


def borders(outlines: list[Outline]) -> Links:
    """Links both ways between outlines that share a stretch of border. A point is not enough.

    Edges are compared, not corners, so one side may have corners that the other lacks.
    """
    rings = [(number, ring) for number, outline in enumerate(outlines) for ring in outline]
    if not rings:
        return {}
    owner = np.concatenate([np.full(len(ring) - 1, number) for number, ring in rings])
    tips = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for _, ring in rings])
    edges = shapely.linestrings(tips)
    near = shapely.STRtree(edges).query(edges, "dwithin", TOLERANCE)
    a, b = near[:, owner[near[0]] < owner[near[1]]]
    # Two edges run together if, of their four tips, two that lie apart are on the other edge.
    four = np.concatenate([tips[a], tips[b]], axis=1)
    on_other = shapely.dwithin(shapely.points(four), edges[np.stack([b, b, a, a], 1)], TOLERANCE)
    apart = np.linalg.norm(four[:, :, None] - four[:, None], axis=-1) > 2 * TOLERANCE
    shared = (apart & on_other[:, :, None] & on_other[:, None]).any(axis=(1, 2))
    pairs = set(zip(owner[a[shared]].tolist(), owner[b[shared]].tolist(), strict=True))
    return {link: 1.0 for pair in pairs for link in (pair, (pair[1], pair[0]))}
