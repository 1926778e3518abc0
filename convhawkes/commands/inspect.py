"""`convhawkes inspect`."""

import logging
import shlex
import sys
from pathlib import Path

from convhawkes.commands.overrides import protect
from convhawkes.core.errors import InputError
from convhawkes.core.settings.inspect import InspectSettings
from convhawkes.data.columns.coordinates import has_places
from convhawkes.data.events.read_catalogue import read_catalogue
from convhawkes.data.events.rows import read_event_table
from convhawkes.data.formats.tables import Table
from convhawkes.data.records.rounding import MONTH, describe_days
from convhawkes.data.regions.polygons import extent
from convhawkes.families.district.data.read_districts import read_districts
from convhawkes.families.district.settings import DistrictSettings
from convhawkes.families.point.magnitudes import magnitudes_for
from convhawkes.plots.overview import draw_counts, draw_events
from convhawkes.training.run_folder import output_folder

log = logging.getLogger(__name__)


def run(settings: InspectSettings) -> None:
    data = settings.data
    if data.path is None:
        raise InputError("inspect needs a file. Add data.path=FILE.")
    words = [_as_typed(word) for word in sys.argv[2:] if not word.startswith("out=")]
    chosen = any(word.startswith(("model", "experiment=")) for word in words)
    with output_folder(settings.out, "inspect") as folder:
        picture = folder / "events.png"
        if settings.model.name == "district":
            model = DistrictSettings.parse(settings.model.model_dump(), "model")
            dropped = _show_counts(settings.model_copy(update={"model": model}), picture)
        else:
            table = read_event_table(data.path, data, "data.path", settings.limits)
            if chosen or has_places(table, data):
                dropped = _show_events(table, settings, picture)
                words += ["model=multiscale"] * (not chosen)
            else:
                dropped = _show_placeless(table.name, settings, picture)
                words.append("model=district")
    if not dropped:
        log.info("No rows are left out.")
    log.info("Picture: %s", picture)
    log.info("To train:\n  %s", shlex.join(["convhawkes", "train", *words]))


def _show_events(table: Table, settings: InspectSettings, picture: Path) -> dict[str, int]:
    model = settings.model.name
    needless = model == "network" and settings.model.model_dump()["kernel"] == "none"
    placed = model != "network" or (
        has_places(table, settings.data) and (not needless or bool(settings.data.areas))
    )
    catalogue = read_catalogue(
        settings.data,
        size=settings.raster.size,
        seed=settings.seed,
        limits=settings.limits,
        table=table,
        coordinates="required" if placed else "ignored",
        magnitudes=magnitudes_for(model),
    )
    if projection := catalogue.projection:
        box = extent(
            *projection.from_km(*catalogue.recorded_places(catalogue.events)), projection.crs
        )
        edges = ",".join(f"{edge:.7g}" for edge in box)
        log.info("The events lie in [%s] (%s).", edges, projection.crs[:40])
    draw_events(catalogue, picture)
    return catalogue.dropped


def _show_counts(settings: InspectSettings, picture: Path) -> dict[str, int]:
    assert settings.data.path is not None
    districts = read_districts(settings.data.path, settings)
    bins = districts.counts.bins
    log.info("Resolution: bins of %s.", describe_days(bins.months * MONTH or bins.days))
    draw_counts(districts.counts, districts.names, districts.source, picture)
    return districts.counts.dropped


def _show_placeless(name: str, settings: InspectSettings, picture: Path) -> dict[str, int]:
    log.info("%s has no coordinates under the usual names, so it is read for model=district.", name)
    try:
        return _show_counts(settings, picture)
    except InputError as error:
        raise InputError(
            f"Set data.columns.x and .y to the coordinates in {name}. Without any: {error}"
        ) from error


def _as_typed(word: str) -> str:
    """Without the quotes that were added for Hydra, where they would be added again."""
    key, _, value = word.partition("=")
    bare = f"{key}={value[1:-1]}"
    return bare if value.startswith("'") and protect(bare) == word else word
