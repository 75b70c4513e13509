"""GeoJSON points (RFC 7946) as table rows, so that one reader serves CSV and GeoJSON alike."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from covey_flight.errors import InputError
from covey_ground.formats.json import Placed, parse_json
from covey_ground.formats.table import Row, _places
from covey_ground.formats.text import MIB, read_text

_AXES = ("lon_deg", "lat_deg", "alt_m")


def read_points(
    path: Path, properties: Mapping[str, Sequence[str]] | None = None, limit_bytes: int = 64 * MIB
) -> list[Row]:
    """One row for each point, with `lon_deg`, `lat_deg`, `alt_m` if it has one, and the `properties` it has.

    `properties` goes from a column's name to other names it may have, as in `read_table`.
    """
    document = parse_json(path, read_text(path, limit_bytes))
    if not isinstance(document, Placed):
        raise InputError(f"{path}, line 1: not GeoJSON; it needs a FeatureCollection of points")
    _check_datum(path, document)
    features = document.get("features") if document.get("type") == "FeatureCollection" else [document]
    if not isinstance(features, list) or not all(isinstance(feature, Placed) for feature in features):
        raise InputError(f"{path}, line {document.line}: `features` must be a list of Feature objects")
    return [row for feature in features for row in _rows(path, feature, properties or {})]


def _check_datum(path: Path, document: Placed) -> None:
    system = str(document.get("crs") or "CRS84")
    if not any(known in system for known in ("CRS84", "4326", "4979")):
        raise InputError(
            f"{path}, line {document.line}: `crs` is not longitude and latitude; export it as EPSG:4326"
        )


def _rows(path: Path, feature: Placed, columns: Mapping[str, Sequence[str]]) -> Iterator[Row]:
    where = f"{path}, line {feature.line}"
    geometry: Any = feature.get("geometry") if feature.get("type") == "Feature" else feature
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind not in ("Point", "MultiPoint"):
        found = f"a {str(kind)[:40]}" if kind else "no geometry"
        raise InputError(f"{where}: found {found}; only Point and MultiPoint are read, so export centroids")
    given = feature.get("properties") or {}
    if not isinstance(given, dict):
        raise InputError(f"{where}: `properties` must be an object")
    given = {key: value for key, value in {"id": feature.get("id"), **given}.items() if value is not None}
    values = list(given.values())
    cells = {name: str(values[place]).strip() for name, (place, *_) in _places(list(given), columns).items()}
    points = [geometry.get("coordinates")] if kind == "Point" else geometry.get("coordinates")
    for point in points if isinstance(points, list) else [None]:
        if not isinstance(point, list) or len(point) < 2:
            raise InputError(f"{where}: `coordinates` must be [longitude, latitude]")
        yield Row(path, feature.line, cells | dict(zip(_AXES, map(str, point), strict=False)), ".")
