"""The spatial units of a forecast: pixels, cells, nodes or districts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.settings.data import Box
from convhawkes.data.formats.vectors import Shapes
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import Projection
from convhawkes.data.regions.node_areas import NodeAreas
from convhawkes.plots.context import bounds_of, box_of
from convhawkes.plots.words import number


@dataclass(frozen=True)
class Units:
    """Either the pixels of a grid, numbered row * columns + column, or units with names."""

    noun: str
    projection: Projection | None = None  # None if nothing says where they lie
    grid: Grid | None = None
    names: tuple[str, ...] = ()
    shapes: Shapes | None = None  # km: polygons or points, and None for a unit that has neither
    streets: Floats | None = None
    column: str = "node"  # the heading of the names in a table
    titles: tuple[str, ...] = ()  # to show, where the names are keys

    @classmethod
    def named(cls, noun: str, names: tuple[str, ...], areas: NodeAreas | None) -> "Units":
        if areas is None:
            return cls(noun, names=names)
        shapes, titles = areas.shapes_of(names), dict(zip(areas.nodes, areas.titles, strict=False))
        shown = tuple(titles.get(name, name) for name in names) if titles else ()
        return cls(noun, areas.projection, names=names, shapes=shapes, titles=shown)

    def __len__(self) -> int:
        return self.grid.mask.size if self.grid else len(self.names)

    @property
    def each(self) -> str:
        """One unit in words, such as "pixel of 5 km"."""
        if self.grid is None:
            return self.noun
        km = self.grid.pixel_area**0.5
        return f"{self.noun} of {number(km, 2) + ' km' if km >= 1 else number(1000 * km, 2) + ' m'}"

    def describe(self, units: Ints) -> dict[str, Any]:
        """The columns that identify some units: a pixel's rank and centre, or a unit's name."""
        if self.grid is None:
            columns = {self.column: self.names, "name": self.titles}
            return {key: [names[unit] for unit in units] for key, names in columns.items() if names}
        assert self.projection is not None
        x, y = self.projection.from_km(*self.centres()[units].T)
        return {"rank": np.arange(len(units)) + 1, "x": x, "y": y}

    @property
    def box(self) -> Box | None:
        if self.grid is not None:
            return box_of(self.grid)
        return None if self.shapes is None else bounds_of(self.shapes)

    @property
    def side_km(self) -> float:
        assert self.box is not None
        return max(self.box[2] - self.box[0], self.box[3] - self.box[1])

    def centres(self) -> Floats:
        """(units, 2) km, each inside its unit; NaN for one without a shape."""
        if self.grid is not None:
            return np.stack(self.grid.centres(), -1).reshape(-1, 2)
        points = shapely.point_on_surface(self.shapes)
        return np.c_[shapely.get_x(points), shapely.get_y(points)]
