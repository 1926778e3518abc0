"""`convhawkes inspect`: say how a file is read, give the command to train on it, and draw it."""

import logging
import shlex
import sys

from convhawkes.commands.overrides import protect
from convhawkes.core.errors import InputError
from convhawkes.core.settings.inspect import InspectSettings
from convhawkes.data.columns.coordinates import has_places
from convhawkes.data.districts.read_districts import Districts, read_districts
from convhawkes.data.events.read_catalogue import read_catalogue
from convhawkes.data.events.rows import read_event_table
from convhawkes.data.formats.tables import Table
from convhawkes.data.records.catalogue import Catalogue
from convhawkes.data.records.rounding import MONTH, describe_days
from convhawkes.data.regions.polygons import extent
from convhawkes.families.district.settings import DistrictSettings
from convhawkes.families.point.magnitudes import magnitudes_for
from convhawkes.training.run_folder import output_folder

log = logging.getLogger(__name__)


def run(settings: InspectSettings) -> None:
    data = settings.data
    if data.path is None:
        raise InputError("inspect needs a file. Add data.path=FILE.")
    words = [_as_typed(word) for word in sys.argv[2:] if not word.startswith("out=")]
    chosen = any(word.startswith(("model", "experiment=")) for word in words)
    with output_folder(settings.out, "inspect") as folder:
        record: Catalogue | Districts
        if settings.model.name == "district":
            model = DistrictSettings.parse(settings.model.model_dump(), "model")
            record = _read_counts(settings.model_copy(update={"model": model}))
        else:
            table = read_event_table(data.path, data, "data.path", settings.limits)
            if chosen or has_places(table, data):
                record = _read_events(table, settings)
                words += ["model=multiscale"] * (not chosen)
            else:
                record = _read_placeless(table.name, settings)
                words.append("model=district")
        if not (record if isinstance(record, Catalogue) else record.counts).dropped:
            log.info("No rows are left out.")
        log.info("Picture: %s", picture := folder / "events.png")
        log.info("To train:\n  %s", shlex.join(["convhawkes", "train", *words]))

        from convhawkes.plots import overview, style  # last, so the answer need not wait for them

        if isinstance(record, Catalogue):
            figure = overview.events_figure(record)
        else:
            figure = overview.counts_figure(record.counts, record.names, record.source)
        style.save_figure(figure, picture)


def _read_events(table: Table, settings: InspectSettings) -> Catalogue:
    model = settings.model.name
    # A network model needs coordinates only for a spatial kernel, or to find events' areas.
    no_kernel = model == "network" and settings.model.model_dump()["kernel"] == "none"
    placed = model != "network" or (
        has_places(table, settings.data) and (not no_kernel or bool(settings.data.areas))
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
    return catalogue


def _read_counts(settings: InspectSettings) -> Districts:
    assert settings.data.path is not None
    districts = read_districts(settings.data.path, settings)
    bins = districts.counts.bins
    log.info("Resolution: bins of %s.", describe_days(bins.months * MONTH or bins.days))
    return districts


def _read_placeless(name: str, settings: InspectSettings) -> Districts:
    log.info("%s has no coordinates under the usual names, so it is read for model=district.", name)
    try:
        return _read_counts(settings)
    except InputError as error:
        raise InputError(
            f"Set data.columns.x and .y to the coordinates in {name}. Without any: {error}"
        ) from error


def _as_typed(word: str) -> str:
    """Remove the quotes that `protect` put round a value for Hydra; `train` adds them again."""
    key, _, value = word.partition("=")
    bare = f"{key}={value[1:-1]}"
    return bare if value.startswith("'") and protect(bare) == word else word
