"""Where a horizon's events will fall: a gated mixture of hot-spot maps.

density(pixel, lead) is proportional to (sum over k of gate_k * map_k) * exp(quadratic in √lead)

A network reads the maps' values at a pixel, and gives its gates and its quadratic.
"""

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.core.arrays import Floats, Ints
from convhawkes.families.point.horizon.hot_spot_maps import COUNTS, MAPS, Pixels, hot_spot_maps
from convhawkes.families.point.horizon.record import WIDTHS, Record

_INPUTS, _UNITS = MAPS + 2 * COUNTS + 2 * len(WIDTHS) + 6, 128
_CASES, _CONTROLS = 16, 48  # pixels of an example


def past_places(record: Record, anchors: Ints, horizon: float, rng: np.random.Generator) -> Pixels:
    """An example whose horizon holds each of the events `anchors`, so that events weigh alike.

    Its cases are events of that horizon. Its controls are drawn from the reference map.
    """
    horizon = float(record.whole_intervals(horizon))
    origins = np.sort(
        record.origin_before(record.ends[anchors] - horizon * rng.uniform(1e-3, 1, len(anchors)))
    )
    origins = origins[origins > record.first]
    examples = []
    for origin, maps in zip(origins, hot_spot_maps(record, origins, horizon), strict=True):
        low, high = np.searchsorted(record.t, [origin, origin + horizon])
        cases = rng.integers(low, max(high, low + 1), _CASES)
        cumulative = maps.reference.double().cumsum(0).numpy()
        strata = (np.arange(_CONTROLS) + rng.random(_CONTROLS)) / _CONTROLS
        pixels = np.r_[record.pixel[cases], np.searchsorted(cumulative, strata * cumulative[-1])]
        examples.append(maps.at(pixels, np.minimum((record.t[cases] - origin) / horizon, 1)))
    return Pixels(*map(torch.cat, zip(*examples, strict=True)))


class PlacesNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.hidden = nn.Sequential(
            nn.Linear(_INPUTS, _UNITS), nn.SiLU(), nn.Linear(_UNITS, _UNITS), nn.SiLU()
        )
        self.head = nn.Linear(_UNITS, MAPS + 3)

    def forward(self, pixels: Pixels) -> Tensor:
        """(O, leads, P): log density over the reference map, up to a constant for each lead."""
        context = pixels.context[:, None].expand(-1, pixels.ratios.shape[1], -1)
        ratios = pixels.ratios.exp()
        inputs = torch.cat([(ratios + 0.02).log() / 2 + 0.5, pixels.local, context], 2)
        gates, terms = self.head(self.hidden(inputs)).split([MAPS, 3], 2)
        mixed = (gates.softmax(2) * ratios).sum(2).log()
        powers = torch.linalg.vander(2 * pixels.leads.sqrt() - 4 / 3, N=3)
        return mixed[:, None] + 3 * (powers @ terms.mT / 3).tanh()

    def loss(self, pixels: Pixels) -> Tensor:
        """Conditional logistic regression: tell a case from the controls. 0 for the reference."""
        logs = self(pixels)
        cases = logs[..., :_CASES].diagonal(dim1=1, dim2=2)
        controls = logs[..., _CASES:].logsumexp(2)
        return (cases.logaddexp(controls) - cases).mean() - np.log(_CONTROLS + 1)

    def forecast(self, record: Record, horizon: float, leads: Floats) -> Floats:
        """(leads, rows, columns) densities from the record's end, each up to a factor."""
        (maps,) = hot_spot_maps(
            record, np.array([record.now]), float(record.whole_intervals(horizon))
        )
        logs = self(maps.at(np.arange(len(maps.reference)), leads))[0]
        return (logs.exp() * maps.reference).double().numpy().reshape(-1, *record.shape)
