"""A map on a sheet: land, then values, then lines, names and a scale bar."""

from collections.abc import Sequence

import numpy as np
import shapely
from PIL import Image, ImageColor

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.data import Box
from convhawkes.data.formats.vectors import Shapes
from convhawkes.plots.context import Context, rings_of, scale_length
from convhawkes.plots.placing import Label, arranged
from convhawkes.plots.shades import BORDER, CLEAR, INK, LAND, SEA, SOFT, Shades
from convhawkes.plots.sheet import Frame, Sheet

_POINT = 1.5  # pixels
_NAME_SIZE = 12
_DOT = 13  # the radius of a place that has no polygon


class SheetMap:
    """Of a box in km, as large as fits at the top left of some room."""

    def __init__(self, box: Box, context: Context, room: Frame) -> None:
        km = np.array([box[2] - box[0], box[3] - box[1]])
        size = (km * (np.subtract(room[2:], room[:2]) / km).min()).round().clip(4).astype(int)
        self.frame: Frame = (*room[:2], room[0] + int(size[0]), room[1] + int(size[1]))
        self._box = box
        self._context = context
        self._scale = size / km * (1, -1)
        self._sheet = Sheet(int(size[0]), int(size[1]), SEA if context.sea else LAND)
        if context.shores:
            self._sheet.fill(list(map(self._at, context.shores)), [LAND] * len(context.shores))

    def shade_pixels(self, colours: np.ndarray) -> None:
        """(H, W, 4) bytes that cover the box, row 0 southmost."""
        self._sheet.paste((0, 0, *self._sheet.size), Image.fromarray(colours[::-1]))

    def shade_grid(self, values: Floats, shades: Shades) -> None:
        palette = np.array([ImageColor.getcolor(each, "RGBA") for each in (*shades.colours, CLEAR)])
        classes = np.where(np.isnan(values), -1, np.digitize(values, shades.breaks))
        self.shade_pixels(palette.astype(np.uint8)[classes])

    def shade_shapes(self, shapes: Shapes, values: Floats, shades: Shades) -> None:
        """Polygons, or dots for points. None and NaN are left out."""
        known = ~shapely.is_missing(shapes) & np.isfinite(values)
        colours = np.array(shades.colours)[np.digitize(values[known], shades.breaks)].tolist()
        rings: list[Floats] = []
        fills = []
        for shape, colour in zip(shapes[known], colours, strict=True):
            if isinstance(shape, shapely.Point):
                self._sheet.dot(self._at(shapely.get_coordinates(shape)[0]), _DOT, colour, BORDER)
            own = rings_of(shape)
            rings += own
            fills += [colour] * len(own)
        self._sheet.fill(list(map(self._at, rings)), fills)
        self.stroke(rings, BORDER, 0.5)

    def stroke(self, lines: Sequence[Floats] | Floats, colour: str, width: float) -> None:
        for line in self._at(lines) if isinstance(lines, np.ndarray) else map(self._at, lines):
            self._sheet.line(line, colour, width)

    def finish(
        self, sheet: Sheet, labels: Sequence[Label] = (), streets: Floats | None = None
    ) -> None:
        """Add the context, and put the map on `sheet`."""
        own = self._sheet
        width, height = own.size
        for lines, colour, points in self._context.lines(streets):
            self.stroke(lines, colour, _POINT * points)
        km, length = scale_length(self._box[2] - self._box[0])
        right = 16 + km * self._scale[0]
        own.box((18, height - 34, 22 + own.width(length, _NAME_SIZE), height - 18), "#ffffffa0")
        own.line([(16, height - 19), (16, height - 14), (right, height - 14), (right, height - 19)])
        own.text((20, height - 26), length, size=_NAME_SIZE)
        self._name(
            [*labels, *self._context.town_labels(self._box)], (0, height - 38, right, height)
        )
        own.box((0, 0, width - 0.5, height - 0.5), None, SOFT)
        sheet.paste(self.frame, own.image)

    def _name(self, labels: Sequence[Label], taken: Box) -> None:
        sheet = self._sheet
        variants = ["-Bold" * label.required + "-Oblique" * label.is_town for label in labels]
        widths = [sheet.width(a.text, _NAME_SIZE, b) for a, b in zip(labels, variants, strict=True)]
        sizes = np.c_[widths, np.full(len(labels), _NAME_SIZE)]
        places = self._at(np.reshape([label.place for label in labels], (-1, 2)))
        frame, bar = np.divide([(0, 0, *sheet.size), taken], _POINT)
        found = arranged(labels, places / _POINT, sizes / _POINT, frame, bar)
        shown = {index: _POINT * centre for index, centre in found}
        for index, centre in shown.items():
            if not np.allclose(centre, places[index]):
                if labels[index].required:
                    sheet.line([places[index], centre])
                sheet.dot(places[index], 2.5, INK, "white")
        for index, centre in shown.items():
            half = sizes[index] / 2 + 2
            backing = ("white", SOFT) if labels[index].required else ("#ffffffa0", None)
            sheet.box([centre - half, centre + half], *backing)
            sheet.text(centre, labels[index].text, "m", _NAME_SIZE, variant=variants[index])

    def _at(self, km: Floats) -> Floats:
        return (km - (self._box[0], self._box[3])) * self._scale
