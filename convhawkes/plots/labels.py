"""Names on a map. They are placed at drawing time, when the map's size is known."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform

from convhawkes.plots.placing import Label, arranged
from convhawkes.plots.shades import INK

BACKING = {"boxstyle": "round,pad=0.12", "facecolor": "#ffffffb0", "linewidth": 0}
# A letter's width and height in font sizes. Towns are not measured, as most are never drawn.
_LETTER = np.array([0.56, 1.1])


class Labels(Artist):
    def __init__(self) -> None:
        super().__init__()
        self._labels: list[Label] = []
        self._texts: list[Text] = []
        self.set_zorder(10)
        self.set_in_layout(False)

    @classmethod
    def of(cls, axes: Axes) -> "Labels":
        """The one artist that holds all labels of these axes; it is added on first use."""
        for artist in axes.artists:
            if isinstance(artist, cls):
                return artist
        axes.add_artist(labels := cls())
        return labels

    def add(self, label: Label) -> None:
        text = Text(text=label.text, ha="center", va="center", parse_math=False, bbox=BACKING)
        text.set_figure(self.figure)
        text.set_transform(IdentityTransform())
        text.set_fontsize(8 if label.is_town else 7.5)
        text.set_fontstyle("italic" if label.is_town else "normal")
        text.set_fontweight("bold" if label.required else "normal")
        if label.required and not label.centred:  # such as a rank, which must show on dark pixels
            text.set_bbox(BACKING | {"facecolor": "white", "linewidth": 0.4})
        self._labels.append(label)
        self._texts.append(text)

    def get_children(self) -> list[Artist]:
        return [*self._texts]

    def draw(self, renderer: RendererBase) -> None:
        assert isinstance(self.axes, Axes)
        point = self.axes.figure.dpi / 72  # pixels in a point
        places = self.axes.transData.transform([label.place for label in self._labels]) / point
        sizes = [
            _LETTER * (len(label.text), 1) * text.get_fontsize()
            if label.is_town
            else np.divide(text.get_window_extent(renderer).size, point)
            for label, text in zip(self._labels, self._texts, strict=True)
        ]
        frame = np.divide(self.axes.bbox.extents, point)
        taken = np.divide([t.get_window_extent(renderer).extents for t in self.axes.texts], point)
        shown = list(arranged(self._labels, places, np.array(sizes), frame, taken))
        for index, centre in shown:
            self._texts[index].set_position(tuple(centre * point))
            if not np.allclose(centre, places[index]):
                end = centre if self._labels[index].required else places[index]
                x, y = np.c_[places[index], end] * point
                leader = Line2D(x, y, lw=0.7, color=INK, marker="o", markevery=[0])
                leader.set(markersize=3.2, mec="white", mew=0.5, transform=IdentityTransform())
                leader.draw(renderer)
        for index, _ in shown:
            self._texts[index].draw(renderer)
