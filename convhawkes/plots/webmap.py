"""The geometry of an interactive map, in the coordinates that Leaflet draws in."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import shapely

from convhawkes.core.arrays import Floats
from convhawkes.core.packaged import packaged_file
from convhawkes.core.settings.data import Box
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import LONLAT, Projection
from convhawkes.plots.context import Context, lattice, rings_of, unwrapped
from convhawkes.plots.shades import BORDER, LAND, SEA, SHORE, STREET

CREDIT = "Map drawn by Leaflet (BSD-2-Clause)"

_LEAFLET = "xstatic.pkg.leaflet"
_MERCATOR_LIMIT = 84  # degrees of latitude, beyond which a map is drawn on the model's plane
_NODES = 33  # along each side of the lattice from which the page interpolates a point's pixel
_DETAIL = 1e-4  # the tolerance for simplifying polygons, as a share of the map's side
_MOST_TOWNS = 3000  # inside the map's box


def leaflet() -> dict[str, str]:
    """Leaflet's script and style sheet, to be inlined in a page."""
    script, style = (packaged_file(_LEAFLET, f"data/leaflet.{kind}") for kind in ("js", "css"))
    code = script.read_text("utf-8").partition("//# sourceMappingURL")[0]
    return {"js": code, "css": style.read_text("utf-8")}


@dataclass(frozen=True)
class WebMap:
    """Points are [latitude, longitude]; on a plane or near a pole, [north, east] in metres."""

    box: Box  # km
    projection: Projection

    @cached_property
    def globe(self) -> Projection | None:
        """The projection between degrees and km, or None if the page shows a plane."""
        if self.projection.plane_crs is None:
            return None
        globe = Projection(LONLAT, self.projection.plane_crs)
        return globe if np.nanmax(np.abs(lattice(globe, self.box)[1])) < _MERCATOR_LIMIT else None

    def backdrop(self, context: Context, streets: Floats | None) -> dict[str, Any]:
        towns = context.towns
        within = context.towns_within(self.box)
        shown = np.sort(np.r_[np.flatnonzero(within)[:_MOST_TOWNS], np.flatnonzero(~within)[:300]])
        return {
            "onGlobe": self.globe is not None,
            "bounds": self._bounds.tolist(),
            "colours": {
                "ground": SEA if context.sea else LAND,
                "land": LAND,
                "shore": SHORE,
                "border": BORDER,
                "street": STREET,
            },
            "shores": self._lines(context.shores),
            "borders": self._lines(context.borders),
            "states": self._lines(context.state_borders),
            "streets": [] if streets is None else self.points(streets),
            "towns": {"names": towns.names[shown].tolist(), "at": self.points(towns.places[shown])},
        }

    def points(self, km: Floats) -> list[Any]:
        """Convert (..., 2) places in km to nested lists of the page's coordinates."""
        return self._on_page(km).tolist()

    def rings(self, shape: shapely.Geometry | None) -> list[Any]:
        """A polygon's simplified rings, to be filled by the even-odd rule; [] for other shapes."""
        side = max(self.box[2] - self.box[0], self.box[3] - self.box[1])
        shape = shapely.segmentize(shapely.simplify(shape, _DETAIL * side), side / 50)
        return self._lines(rings_of(shape))

    def pixels(self, grid: Grid) -> dict[str, Any]:
        """The grid's row and column at the nodes of a lattice over the page's bounds."""
        up, across = np.linspace(self._bounds[0], self._bounds[1], _NODES).T
        east, north = np.meshgrid(across, up)
        x, y = self.globe.to_km(east, north) if self.globe else (east / 1000, north / 1000)
        width, height = grid.pixel_km
        lattices = {"row": (y - grid.south) / height, "column": (x - grid.west) / width}
        finite = {name: np.nan_to_num(values, posinf=-1e6) for name, values in lattices.items()}
        return {"shape": grid.shape} | {name: v.round(3).tolist() for name, v in finite.items()}

    @cached_property
    def _bounds(self) -> Floats:
        """The south-west and north-east corners of the map, in the page's coordinates."""
        x, y = np.linspace(self.box[:2], self.box[2:], _NODES).T
        points = self._on_page(np.stack(np.meshgrid(x, y), -1)).reshape(-1, 2)
        return np.stack([points.min(0), points.max(0)])

    @cached_property
    def _meridian(self) -> float:
        assert self.globe is not None
        return float(self.globe.from_km(*np.mean([self.box[:2], self.box[2:]], 0))[0])

    def _on_page(self, km: Floats) -> Floats:
        if self.globe is None:
            return (1000 * km[..., ::-1]).round(2)
        lon, lat = self.globe.from_km(km[..., 0], km[..., 1])
        return np.nan_to_num(np.stack([lat, unwrapped(lon, self._meridian)], -1)).round(5)

    def _lines(self, lines: Sequence[Floats]) -> list[Any]:
        points = iter(self.points(np.concatenate([np.empty((0, 2)), *lines])))  # in one transform
        return [list(islice(points, len(line))) for line in lines]
