"""What the screen says of a catalogue once it is read."""

import logging

import numpy as np

from convhawkes.core.settings.data import DataSettings
from convhawkes.data.events.rows import Rows
from convhawkes.data.records import rounding
from convhawkes.data.records.catalogue import SPLITS, Catalogue

log = logging.getLogger(__name__)


def _warn_of_stray_times(catalogue: Catalogue) -> None:
    """Warn of outlying times, such as 1900-01-01, which stretch the window and lower all rates."""
    t = catalogue.events.t
    label = catalogue.clock.label
    few = max(1, len(t) // 200)
    if len(t) >= 50 and t[-1] - t[0] > 4 * (t[-1 - few] - t[few]) > 0:
        log.warning(
            "Nearly all events lie between %s and %s. If the others are mistakes, leave them out "
            "with data.start and data.end.",
            *(label(t[few]), label(t[-1 - few])),
        )


def report_catalogue(catalogue: Catalogue, rows: Rows, data: DataSettings, splits: bool) -> None:
    clock = catalogue.clock
    timeline = catalogue.timeline
    grid = catalogue.grid
    counts = ", ".join(f"{len(catalogue.split(split)):,} {split}" for split in SPLITS)
    span = f"{clock.label(timeline.start)} to {clock.label(timeline.end)}"
    span += f" ({counts})" if splits else ""
    log.info(
        "%s: %s events from %s.", rows.name, f"{np.isfinite(catalogue.events.mark).sum():,}", span
    )
    if rows.dropped:
        log.warning("Rows left out: %s.", rows.tally())
    _warn_of_stray_times(catalogue)
    found = {"days": rounding.describe_days(catalogue.resolution.days)}
    if grid is not None:
        size = f"{grid.east - grid.west:,.5g} x {grid.north - grid.south:,.5g} km"
        log.info("Region: %s, in %d x %d pixels.", size, *grid.shape[::-1])
        found["km"] = f"{catalogue.resolution.km:g} km" if catalogue.resolution.km else "exact"
    phrases = [
        f"{'times' if unit == 'days' else 'places'} {value}"
        + (f" (inferred; data.resolution.{unit})" if getattr(data.resolution, unit) is None else "")
        for unit, value in found.items()
    ]
    log.info("Resolution: %s.", ", ".join(phrases))
