"""Names on a map, placed when it is drawn so that none covers another."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform

_SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1))
_GAP = 3.0  # points between a place and the name beside it
_LEADERS = (5.0, 14.0, 26.0, 42.0, 64.0)  # the same, for a name that must be shown
_BACKING = {"boxstyle": "round,pad=0.12", "facecolor": "#ffffffb0", "linewidth": 0}


@dataclass(frozen=True)
class _Label:
    place: tuple[float, float]
    text: Text
    centred: bool
    required: bool


class Labels(Artist):
    """Earlier labels have the right of way. One that finds no room is left out, unless required."""

    def __init__(self) -> None:
        super().__init__()
        self._labels: list[_Label] = []
        self.drawn: list[str] = []
        self.most_dots = 0  # of towns; set from the room that the map has
        self.set_zorder(10)
        self.set_in_layout(False)

    @classmethod
    def of(cls, axes: Axes) -> "Labels":
        for artist in axes.artists:
            if isinstance(artist, cls):
                return artist
        axes.add_artist(labels := cls())
        return labels

    def add(
        self,
        place: Any,
        name: str,
        *,
        centred: bool = False,
        required: bool = False,
        **style: Any,
    ) -> None:
        """Name a place: on it if `centred`, else beside a dot. A required name may get a leader."""
        style = {"size": 8, "color": "#1c2128", "bbox": _BACKING} | style
        text = Text(0, 0, name, ha="center", va="center", parse_math=False, **style)
        text.set(figure=self.figure, transform=IdentityTransform(), in_layout=False)
        self._labels.append(_Label((place[0], place[1]), text, centred, required))

    def get_children(self) -> list[Artist]:
        return [label.text for label in self._labels]

    def draw(self, renderer: RendererBase) -> None:
        assert isinstance(self.axes, Axes)
        frame = self.axes.bbox
        point = renderer.points_to_pixels(1.0)
        taken = [text.get_window_extent(renderer).padded(4 * point) for text in self.axes.texts]
        placed = []
        dots = 0
        for label in sorted(self._labels, key=lambda label: not label.required):
            x, y = self.axes.transData.transform(label.place)
            optional_dot = not (label.centred or label.required)
            hidden = any(box.padded(2 * point).contains(x, y) for box in taken)
            if optional_dot and (hidden or dots >= self.most_dots):
                continue
            boxes = self._positions(label, x, y, renderer)
            free = (b for b in boxes if _inside(b, frame) and not any(map(b.overlaps, taken)))
            if (box := next(free, boxes[0] if label.required else None)) is None:
                continue
            taken += [box.padded(point), Bbox([[x, y], [x, y]]).padded(2 * point)]
            dots += optional_dot
            label.text.set_position(tuple(box.get_points().mean(0)))
            placed.append(label.text)
            if not box.contains(x, y):
                _mark((x, y), label.text.get_position() if label.required else (x, y), renderer)
        for text in placed:
            text.draw(renderer)
        self.drawn = [text.get_text() for text in placed]

    @staticmethod
    def _positions(label: _Label, x: float, y: float, renderer: RendererBase) -> list[Bbox]:
        """In order of preference, in pixels."""
        point = renderer.points_to_pixels(1.0)
        width, height = label.text.get_window_extent(renderer).padded(point).size
        gaps = _LEADERS if label.required else () if label.centred else (_GAP,)
        shifts = [(0.0, 0.0)] * label.centred + [
            (east * (width / 2 + gap * point), north * (height / 2 + gap * point))
            for gap, (east, north) in product(gaps, _SIDES)
        ]
        box = Bbox.from_bounds(x - width / 2, y - height / 2, width, height)
        return [Bbox(box.get_points() + shift) for shift in shifts]


def _inside(box: Bbox, frame: Bbox) -> bool:
    return frame.contains(*box.min) and frame.contains(*box.max)


def _mark(place: tuple[float, float], end: tuple[float, float], renderer: RendererBase) -> None:
    """A dot, and a leader from it."""
    x, y = zip(place, end, strict=True)
    line = Line2D(x, y, lw=0.7, color="#1c2128", marker="o", markersize=3.2, markevery=[0])
    line.set(markeredgecolor="white", markeredgewidth=0.5, transform=IdentityTransform())
    line.draw(renderer)
