"""Read the properties and outlines of a GeoJSON file's polygons, and find their shared borders."""

import json
from pathlib import Path

import numpy as np
import shapely

from epilib.readers.files import FileOptions, check_cells, read_text
from epilib.readers.ids import Links
from epilib.readers.numerals import as_text
from epilib.readers.tables import Row, Table

TOLERANCE = 1e-5  # in degrees, about a metre; edges this close are one border
Outline = list[np.ndarray]  # closed rings of (longitude, latitude) points


def open_geojson(path: Path, options: FileOptions) -> tuple[Table, list[Outline]]:
    """Return a table of the features' properties, and the outline of each feature."""
    name = path.name
    text = read_text(path, options)
    try:
        # No number needs 400 digits, and Python refuses to convert very long ones.
        features = json.loads(text, parse_int=lambda digits: int(digits[:400]))["features"]
        records = [{"id": item.get("id")} | (item.get("properties") or {}) for item in features]
        keys = {key: None for record in records for key in record if record[key] is not None}
        check_cells(name, len(keys) * len(records))
        rows = [
            Row(f"{name}, feature {i}", [as_text(record.get(key)) for key in keys])
            for i, record in enumerate(records, 1)
        ]
        outlines = list(map(_read_rings, rows, features))
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{name}, row {error.lineno} is not valid JSON ({error.msg}); export it again"
        ) from None
    except RecursionError:
        raise ValueError(
            f"{name} is nested too deeply to be a map; export it as a GeoJSON FeatureCollection"
        ) from None
    except (TypeError, KeyError, AttributeError):
        rows = []
    if not rows:
        raise ValueError(f"{name} has no features; export it as a GeoJSON FeatureCollection")
    if not keys:
        raise ValueError(f"the features of {name} have no properties; export them with their ids")
    return Table(name, list(map(as_text, keys)), rows, options.decimal), outlines


def _read_rings(row: Row, feature: dict) -> Outline:
    """Return a feature's rings, with exteriors anticlockwise and holes clockwise, as plots need."""
    if feature.get("geometry") is None:
        return []
    try:
        shape = shapely.orient_polygons(shapely.geometry.shape(feature["geometry"]))
        rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(shape)))
        if not (len(rings) or shape.is_empty):
            raise ValueError
    except Exception:  # shapely passes on whatever a malformed geometry causes
        raise ValueError(
            f"{row.location} has no valid geometry; give it a Polygon or a MultiPolygon"
        ) from None
    if not (abs(shapely.get_coordinates(rings)) <= (360, 90.001)).all():
        raise ValueError(
            f"{row.location} has points that are no longitude and latitude; export it in WGS 84"
        )
    return list(map(shapely.get_coordinates, rings))


def find_borders(outlines: list[Outline]) -> Links:
    """Return links both ways between outlines that share a stretch of border, not just a point.

    A spatial index finds the pairs of edges that are within `TOLERANCE` of each other. Two edges
    run together if, of their four ends, two that lie apart are each on the other edge. One outline
    may therefore have corners that its neighbour lacks.
    """
    rings = [(number, ring) for number, outline in enumerate(outlines) for ring in outline]
    if not rings:
        return {}
    owner = np.concatenate([[number] * (len(ring) - 1) for number, ring in rings])
    ends = np.concatenate([np.stack([ring[:-1], ring[1:]], 1) for _, ring in rings])
    edges = shapely.linestrings(ends)
    near = shapely.STRtree(edges).query(edges, "dwithin", TOLERANCE)
    a, b = near[:, owner[near[0]] != owner[near[1]]]
    points = np.concatenate([ends[a], ends[b]], 1)
    on_other = shapely.dwithin(shapely.points(points), edges[np.stack([b, b, a, a], 1)], TOLERANCE)
    apart = np.linalg.norm(points[:, :, None] - points[:, None], axis=-1) > 2 * TOLERANCE
    shared = (apart & on_other[:, :, None] & on_other[:, None]).any(axis=(1, 2))
    return dict.fromkeys(zip(owner[a[shared]], owner[b[shared]], strict=True), 1)
