"""A network's forecast, and where its nodes lie."""

import numpy as np
import pandas as pd

from convhawkes.core.settings.inference import ForecastSettings
from convhawkes.data.regions.node_areas import NodeAreas
from convhawkes.data.regions.polygons import outline_of
from convhawkes.families.network.sampling import PredictiveProcess
from convhawkes.families.network.units import node_units
from convhawkes.forecasting.result.event_counts import Past, Tally
from convhawkes.forecasting.result.outlook import Outlook
from convhawkes.forecasting.stats.quantiles import Forecast, summarise_paths, summarise_total


def node_outlook(
    future: PredictiveProcess,
    areas: NodeAreas | None,
    settings: ForecastSettings,
    warnings: list[str],
    placed: bool,
) -> Outlook[Forecast]:
    """The simulated events are `placed` only on request, since that is more work."""
    catalogue = future.process.catalogue
    grid = future.process.grid
    paths = settings.paths
    if placed and grid is not None:
        counts, futures = future.placed(paths, settings.seed)
    else:
        counts = future.counts(paths, settings.seed)
        futures = Tally.of_counts(np.arange(paths), np.arange(counts.shape[1]), counts)
    columns = summarise_paths(counts, settings.quantiles, future.mean)
    table = pd.DataFrame({"node": catalogue.nodes, **columns})
    total = summarise_total(counts, settings.quantiles, future.mean)
    events = catalogue.events
    return Outlook(
        Forecast(total, table, warnings=warnings),
        catalogue.source,
        catalogue.clock,
        (future.start, future.start + future.horizon),
        node_units(catalogue.nodes, areas, catalogue),
        table,
        paths,
        futures,
        Past.of_events(catalogue, events, events.node, future.start, future.horizon),
        None if grid is None else outline_of(grid),
    )
