"""Greedy placement of labels on a map, so that they do not overlap. Lengths are in points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from convhawkes.core.arrays import Bools, Floats

_SIDES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_GAP = 3.0  # between a place and the name beside it
_LEADERS = (5.0, 14.0, 26.0, 42.0, 64.0)  # the gaps tried in turn for a required label
_ROOM_A_TOWN = 9000  # square points of map for each town or centred label
_FEWEST_TOWNS = 5  # are allowed however small or full the map is


@dataclass(frozen=True)
class Label:
    place: Floats  # (2,) km
    text: str
    centred: bool = False  # on its place, rather than beside a dot
    required: bool = False  # always shown, if need be further off at the end of a leader line

    @property
    def is_town(self) -> bool:
        return not (self.centred or self.required)


def arranged(
    labels: Sequence[Label], places: Floats, sizes: Floats, frame: Floats, taken: Floats
) -> Iterator[tuple[int, Floats]]:
    """The index and centre of each label that is shown. `places` and `sizes` are (labels, 2).

    `frame` and each row of `taken` are a box's lower corner and then its upper one.
    Each label takes the first free position about its place: required labels choose first, then
    centred ones, then towns. One that finds none is left out, unless it is required.
    """
    low, high = np.reshape(frame, (2, 2))
    boxes = np.reshape(taken, (-1, 4))
    others = sum(label.centred for label in labels)
    towns_left = max((high - low).prod() // _ROOM_A_TOWN - others, _FEWEST_TOWNS)

    def clear(centres: Floats, half: Floats | float) -> Bools:
        apart = (centres[:, None] + half <= boxes[:, :2]) | (
            centres[:, None] - half >= boxes[:, 2:]
        )
        inside = (centres - half >= low) & (centres + half <= high)
        return np.all(apart.any(2), axis=1) & inside.all(1)

    order = sorted(range(len(labels)), key=lambda i: (not labels[i].required, labels[i].is_town))
    for index in order:
        label = labels[index]
        place = places[index]
        half = sizes[index] / 2 + 1.5
        if label.is_town and not (towns_left and clear(place[None], 3.0)[0]):
            continue
        gaps = _LEADERS if label.required else (_GAP,) * label.is_town
        shifts = [(0, 0)] * label.centred + [side * (half + g) for g, side in product(gaps, _SIDES)]
        centres = place + np.array(shifts)
        free = clear(centres, half)
        if free.any() or (label.required and np.isfinite(place).all()):
            centre = centres[free.argmax()]
            boxes = np.vstack(
                [boxes, np.r_[centre - half, centre + half], np.r_[place - 2, place + 2]]
            )
            towns_left -= label.is_town
            yield index, centre
