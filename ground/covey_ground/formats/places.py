"""Places on the Earth, from CSV or GeoJSON."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from covey_flight.astro.contacts import Station
from covey_flight.errors import InputError
from covey_ground.formats.geojson import read_points
from covey_ground.formats.table import Row, read_table
from covey_ground.formats.text import MIB, read_text

_POSITION = {
    "lat_deg": ("lat", "latitude", "latitude_deg"),
    "lon_deg": ("lon", "lng", "long", "longitude", "longitude_deg"),
}
_STATION = {
    "name": ("station", "station_name", "site", "site_name", "id"),
    "alt_m": ("alt", "altitude", "altitude_m", "height", "height_m", "elevation_m"),
    "min_elevation_deg": ("min_elevation", "mask_deg", "mask", "elevation_mask"),
}
_MOST_STATIONS = 500
_LIMIT_BYTES = 64 * MIB


def read_places(path: Path, optional: Mapping[str, Sequence[str]]) -> list[Row]:
    """Rows with `lat_deg`, `lon_deg` and those `optional` columns that the file has, whatever its suffix."""
    if read_text(path, _LIMIT_BYTES).lstrip().startswith(("{", "[")):
        return read_points(path, optional, _LIMIT_BYTES)
    return read_table(path, _POSITION, optional, _LIMIT_BYTES)


def latitude_longitude_deg(row: Row) -> tuple[float, float]:
    """Checked, with a longitude written from 0 to 360 brought into -180 to 180."""
    latitude, longitude = row.number("lat_deg"), row.number("lon_deg")
    if abs(latitude) > 90:
        swapped = abs(longitude) <= 90 and -180 <= latitude <= 360
        hint = "; latitude and longitude look swapped (GeoJSON puts longitude first)" if swapped else ""
        raise row.error(f"latitude {latitude:g} is outside -90 to 90{hint}")
    if not -360 <= longitude <= 360:
        raise row.error(f"longitude {longitude:g} is outside -360 to 360; write it in degrees east")
    return latitude, longitude if abs(longitude) <= 180 else (longitude + 180) % 360 - 180


def read_stations(path: Path, min_elevation_deg: float) -> list[Station]:
    stations: list[Station] = []
    for row in read_places(path, _STATION):
        name, mask_deg = (
            row.text("name") or f"station{len(stations) + 1}",
            row.number("min_elevation_deg", min_elevation_deg),
        )
        if not -5 <= mask_deg < 90:
            raise row.error(f"an elevation mask of {mask_deg:g} is outside -5 to 90 degrees")
        stations.append(Station(name, *latitude_longitude_deg(row), row.number("alt_m", 0.0), mask_deg))
    if not 0 < len(stations) <= _MOST_STATIONS:
        raise InputError(f"{path}: has {len(stations)} stations; give it 1 to {_MOST_STATIONS}")
    return stations
