"""How near the compiled lattice comes to what one core can do."""

from collections.abc import Iterator

import numpy as np
import torch

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.kernels.backends.compiled import bare
from convhawkes.kernels.backends.lanes import BYTES, load, store
from convhawkes.kernels.backends.lattice import lattice_sums
from convhawkes.kernels.backends.stencil import COARSE
from scripts.benchmarks.measure import Options, Row, in_turn, timed
from scripts.benchmarks.scale import clustered_events

LANES = BYTES // 4
CACHED_VALUES = 2 * 60 * 60 * LANES  # a tile's two lattices
ROUNDS = 20_000


def run(options: Options) -> Iterator[Row]:
    torch.set_num_threads(1)
    events = Events.of(*clustered_events(1_000_000).T)
    kernel = np.ones((len(events), 1)), np.geomspace(1e-3, 1e4, LANES), np.full(2, 25.0)
    values, matrix = torch.zeros(CACHED_VALUES).numpy(), torch.ones(1500, 1500)
    seconds = in_turn(
        timed(lambda: lattice_sums(events, events, *kernel, COARSE)),
        timed(lambda: stream(values)),
        timed(lambda: matrix @ matrix),
    )
    # Only the stencils count, one deposit and one read an event: not queues, fades or filing.
    work = 2 * COARSE.nodes**2 * LANES * len(events), CACHED_VALUES * ROUNDS, 1500**3
    ours, streaming, product = np.divide(work, seconds) / 1e9
    for name, limit in (("streaming a lattice", streaming), ("a matrix product", product)):
        yield Row(
            "Stencil multiply-adds a second, one core",
            f"{ours:.1f} billion",
            f"{name}: {limit:.1f} billion",
            f"{ours / limit:.0%} of it",
        )


@bare
def stream(values: Floats) -> None:
    """One multiply-add for each value loaded and stored, and nothing else."""
    for _ in range(ROUNDS):
        for at in range(0, len(values), LANES):
            store(values, at, load(values, at) * 0.5 + 1)
