"""The local equal-area plane, in km, where the models work."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from pyproj import CRS, Proj, Transformer
from pyproj.exceptions import CRSError, ProjError

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import Box

PLANAR = "planar"
LONLAT = "EPSG:4326"
_MAX_STRETCH = 0.05  # of lengths, for a cylindrical plane or the file's own projection
_MAX_AREA_ERROR = 0.005  # for the file's own projection
_MAX_ARC_DEGREES = 75  # from the centre; lengths there are stretched by a quarter


@dataclass(frozen=True)
class Projection:
    crs: str  # of the user's file, or PLANAR
    plane_crs: str | None  # the plane's CRS, in metres; None when planar
    past_180: bool = False  # whether the file's longitudes run from 0 to 360

    @classmethod
    def around(cls, box: Box, crs: str) -> "Projection":
        """The plane for a box in the file's coordinates, whose east may pass 180.

        It is the file's own projection or a cylindrical one where they distort little, so that a
        box in the file's coordinates is a box of pixels; else Lambert's azimuthal.
        """
        if crs == PLANAR:
            return cls(PLANAR, None)
        x, y = np.meshgrid(np.linspace(box[0], box[2], 9), np.linspace(box[1], box[3], 9))
        lon, lat = Transformer.from_crs(crs, LONLAT, always_xy=True).transform(x, y)
        if not np.isfinite([lon, lat]).all():
            raise InputError(
                f"The coordinates {tuple(round(edge, 3) for edge in box)} lie outside "
                f"data.crs={crs}. Check the CRS, and that x and y are not swapped."
            )
        if _serves_as_plane(crs, lon, lat):
            return cls(crs, crs)
        lon_0, lat_0 = lon[4, 4], lat[4, 4]
        cosine, sine = np.cos(np.radians([lat, lon - lon_0])), np.sin(np.radians(lat))
        arc_cosine = sine[4, 4] * sine + cosine[0, 4, 4] * cosine[0] * cosine[1]
        if arc_cosine.min() < np.cos(np.radians(_MAX_ARC_DEGREES)):
            raise InputError(
                "The region spans too much of the globe for one flat map. Choose a part with "
                "data.bounds=[west,south,east,north] or data.region."
            )
        earth = _earth(crs)
        if np.abs(cosine[0, 4, 4] / cosine[0] - 1).max() <= _MAX_STRETCH:
            centre = f"+proj=cea +lat_ts={abs(lat_0):.6f}"
            centre += f" +y_0={-round(Proj(f'{centre} {earth}')(0, lat_0)[1])}"
        else:
            centre = f"+proj=laea +lat_0={lat_0:.6f}"
        return cls(crs, f"{centre} +lon_0={lon_0:.6f} {earth} +units=m +no_defs")

    @cached_property
    def _transformer(self) -> Transformer:
        return Transformer.from_crs(self.crs, self.plane_crs, always_xy=True)

    def to_km(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        x, y = np.asarray(x, np.float64), np.asarray(y, np.float64)
        if self.plane_crs is None:
            return x, y
        east, north = self._transformer.transform(x, y)
        return np.asarray(east) / 1000, np.asarray(north) / 1000

    def from_km(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        x, y = np.asarray(x, np.float64), np.asarray(y, np.float64)
        if self.plane_crs is None:
            return x, y
        east, north = self._transformer.transform(x * 1000, y * 1000, direction="INVERSE")
        return np.asarray(east) % 360 if self.past_180 else np.asarray(east), np.asarray(north)


@cache
def checked_crs(crs: str, setting: str) -> str:
    """A CRS by its shortest name, or PLANAR."""
    if crs.strip().lower() == PLANAR:
        return PLANAR
    try:
        parsed = CRS.from_user_input(int(crs) if crs.isdecimal() else crs).to_2d()
    except CRSError:
        parsed = None
    if parsed is None or not (parsed.is_geographic or parsed.is_projected):
        raise InputError(
            f"{setting}={crs[:80]} is not a known CRS. Give a code such as EPSG:32633, or planar "
            "for km."
        )
    if parsed.equals(LONLAT, ignore_axis_order=True):
        return LONLAT
    authority = parsed.to_authority(min_confidence=100)
    return ":".join(authority) if authority else parsed.srs


@cache
def is_geographic(crs: str) -> bool:
    return crs != PLANAR and CRS.from_user_input(crs).is_geographic


def is_near_area_of_use(crs: str, x: float, y: float) -> bool:
    """Whether a projected point lies within 15 degrees of where its CRS is meant for."""
    area = CRS.from_user_input(crs).area_of_use
    if area is None:
        return True
    lon, lat = Transformer.from_crs(crs, LONLAT, always_xy=True).transform(x, y)
    across = (lon - area.west + 15) % 360 <= ((area.east - area.west) % 360 or 360) + 30
    return across and area.south - 15 <= lat <= area.north + 15


def _earth(crs: str) -> str:
    """WGS 84, unless the coordinates are angles on a sphere: distances are then measured on it."""
    shape = CRS.from_user_input(crs).ellipsoid
    if is_geographic(crs) and shape and shape.semi_major_metre == shape.semi_minor_metre:
        return f"+R={shape.semi_major_metre}"
    return "+datum=WGS84"


def _serves_as_plane(crs: str, lon: Floats, lat: Floats) -> bool:
    parsed = CRS.from_user_input(crs)
    axes = {(axis.direction, axis.unit_name) for axis in parsed.axis_info}
    if axes != {("east", "metre"), ("north", "metre")}:
        return False
    try:
        factors = Proj(parsed).get_factors(lon.ravel(), lat.ravel())
    except (CRSError, ProjError):
        return False
    lengths = np.array([factors.tissot_semimajor, factors.tissot_semiminor])
    return bool(
        np.abs(np.array(factors.areal_scale) - 1).max() <= _MAX_AREA_ERROR
        and np.abs(lengths - 1).max() <= _MAX_STRETCH
    )
