"""The sparse matrix of travel times, or other distances, between cells or districts."""

import hashlib
import logging
import zipfile
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.folders import cache_folder, caching
from convhawkes.core.settings.base import Limits

log = logging.getLogger(__name__)

_SOURCES_A_BLOCK = 128  # cells whose shortest paths are searched together
_REMEDY = "Lower roads.cutoff_seconds, raise roads.cell_km"


@dataclass(frozen=True)
class Travel:
    """Trips between cells or districts, as compressed sparse rows. Each is 0 from itself.

    If the trips change with time, each date has a block of rows: one row for each source.
    """

    starts: Ints  # (rows + 1,) row k's trips are starts[k] to starts[k + 1]
    targets: Ints  # (trips,)
    distances: Floats  # (trips,)
    unit: str = "seconds"  # of the distances
    dates: Floats | None = None  # (blocks,) days, from which each block holds
    others: Floats | None = None  # (trips, M) the same trips by other measures of distance

    @classmethod
    def of(cls, rows: int, sources: Ints, targets: Ints, distances: Floats) -> Self:
        order = np.argsort(sources.astype(np.int64) * rows + targets, kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(sources, minlength=rows))]
        return cls(starts, targets[order].astype(np.int32), distances[order].astype(np.float32))

    @property
    def rows(self) -> int:
        return len(self.starts) - 1

    @property
    def cells(self) -> int:
        return self.rows // (1 if self.dates is None else len(self.dates))

    @property
    def sources(self) -> Ints:
        return np.repeat(np.arange(self.rows) % self.cells, np.diff(self.starts))

    def matrix(self, values: Floats) -> sparse.csr_array:
        """A sparse matrix that holds each trip's value at [row, target]."""
        return sparse.csr_array((values, self.targets, self.starts), (self.rows, self.cells))

    def check(self, cells: int) -> None:
        """A checkpoint may be corrupt, and the compiled sums do not check their indices."""
        self.matrix(self.distances).check_format()
        if self.cells != cells or self.rows % cells:
            raise ValueError("the travel times are of other cells")

    def departures(self, counts: Floats | Ints, days: Floats) -> sparse.coo_array:
        """(bins, cells) counts as (bins, rows): each in the block that holds on its bin's day."""
        block = np.zeros(len(days), np.int64)
        if self.dates is not None:
            block = np.searchsorted(self.dates[1:], days, "right")
        row, cell = np.nonzero(counts)
        entries = counts[row, cell].astype(np.float64), (row, block[row] * self.cells + cell)
        return sparse.coo_array(entries, (len(counts), self.rows))


def road_travel(
    graph: sparse.csr_array, anchors: Ints, centres: Floats, cutoff: float, limits: Limits
) -> Travel:
    """The shortest travel times between the cells' nodes, by Dijkstra's algorithm.

    Nearby cells go in blocks. One search from a whole block finds the roads within its reach, and
    each cell's search then runs on those alone, so the cost grows with the map, not its square.
    """
    trips: list[tuple[Ints, Ints, Floats]] = []
    done = found = 0
    for block in _blocks(np.arange(len(anchors)), centres):
        reach = np.isfinite(dijkstra(graph, indices=anchors[block], limit=cutoff, min_only=True))
        nodes = np.flatnonzero(reach)
        near = np.flatnonzero(reach[anchors])
        local = np.searchsorted(nodes, anchors[block])
        seconds = dijkstra(graph[nodes][:, nodes], indices=local, limit=cutoff)
        seconds = seconds[:, np.searchsorted(nodes, anchors[near])]
        source, target = np.nonzero(np.isfinite(seconds))
        trips.append((block[source], near[target], seconds[source, target]))
        done += len(block)
        found += len(source)
        limits.check("cell_pairs", found / done * len(anchors), _REMEDY)
    return Travel.of(len(anchors), *map(np.concatenate, zip(*trips, strict=True)))


def cached_road_travel(
    graph: sparse.csr_array, anchors: Ints, centres: Floats, cutoff: float, limits: Limits
) -> Travel:
    """`road_travel`, kept on disk under a hash of the roads, the cells and the cutoff."""
    digest = hashlib.sha256()
    for array in (graph.indptr, graph.indices, graph.data, anchors, np.array([cutoff])):
        digest.update(np.ascontiguousarray(array).data)
    file = cache_folder() / f"travel-{digest.hexdigest()[:32]}.npz"
    try:
        with np.load(file) as kept:
            travel = Travel(kept["starts"], kept["targets"], kept["seconds"])
    except FileNotFoundError:
        pass
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        log.warning("The cached travel times in %s cannot be read; computing them.", file)
    else:
        limits.check("cell_pairs", len(travel.targets), _REMEDY)
        log.info("Travel times come from the cache.")
        return travel
    travel = road_travel(graph, anchors, centres, cutoff, limits)
    try:
        with caching(file) as draft:
            np.savez(draft, starts=travel.starts, targets=travel.targets, seconds=travel.distances)
    except OSError:
        log.warning("Cannot cache travel times in %s. Set CONVHAWKES_CACHE.", file.parent)
    return travel


def straight_travel(centres: Floats, kmh: float, cutoff: float, limits: Limits) -> Travel:
    """Trips as the crow flies, at one speed."""
    tree = KDTree(centres)
    reach = kmh * cutoff / 3600 * (1 + 1e-9)
    sample = centres[:: len(centres) // 100 + 1]
    neighbours = tree.query_ball_point(sample, reach, return_length=True).mean()
    limits.check("cell_pairs", neighbours * len(centres), _REMEDY)
    pairs = tree.sparse_distance_matrix(tree, reach, output_type="ndarray")
    return Travel.of(len(centres), pairs["i"], pairs["j"], pairs["v"] * 3600 / kmh)


def crow_kmh(travel: Travel, centres: Floats) -> float | None:
    """The median speed of the trips, measured along the straight line; None without trips."""
    km = np.hypot(*(centres[travel.sources] - centres[travel.targets]).T)
    moving = travel.distances > 0
    return float(np.median(3600 * km[moving] / travel.distances[moving])) if moving.any() else None


def _blocks(cells: Ints, centres: Floats) -> list[Ints]:
    """Group nearby cells as a k-d tree does: halve along the longer side until blocks are small."""
    if len(cells) <= _SOURCES_A_BLOCK:
        return [cells]
    order = cells[np.argsort(centres[cells, np.ptp(centres[cells], axis=0).argmax()])]
    return [block for half in np.array_split(order, 2) for block in _blocks(half, centres)]
