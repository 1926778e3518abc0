"""What `evaluate` shows of a network."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from convhawkes.core.arrays import Ints
from convhawkes.core.registry import register
from convhawkes.families.network import diagnostics
from convhawkes.families.network.data import node_units
from convhawkes.families.network.forecaster import NetworkForecaster
from convhawkes.families.network.network import Network
from convhawkes.families.network.plots import MOST_LABELS, interval_figure, network_figure
from convhawkes.forecasting.report import Report
from convhawkes.forecasting.scoring import findings
from convhawkes.forecasting.stats.quantiles import summarise
from convhawkes.plots.html_report import Finding, Section

_RIVAL = "a constant rate at each node"
_READABLE = {
    "background_per_day": "background events a day",
    "children_at_home": "follow-on events there, per event",
    "children_elsewhere": "and at other nodes",
    "source": "after an event at",
    "target": "at",
    "branching": "follow-on events",
}


@register("report", "network")
class NetworkReport(Report[NetworkForecaster]):
    unlisted = ("nodes", "background", "branching")
    needs_test = False
    captions = {
        "network": (
            "The network",
            "A link says that events at one node tend to bring follow-on events at another; it "
            "does not show that they cause them.",
        )
    }

    def figures(self) -> dict[str, Figure]:
        catalogue = self.fit.catalogue
        units = node_units(catalogue.nodes, self.fit.areas, catalogue)
        return {"network": network_figure(self._network(), units, catalogue.source)}

    def skill(self, paths: int, rng: np.random.Generator) -> tuple[Section, Finding]:
        process, events = self.fit.process, self.fit.size("test")
        ours, theirs = diagnostics.timing_losses(process, "test", findings.BLOCKS)
        model, constant = float(ours.sum() / events), float(theirs.sum() / events)
        self.scores |= {"nll_time": model, "hpp": {"nll_time": constant}}
        text = "Test NLL per event of times and nodes, without places."
        table = pd.DataFrame({"model": ["network", _RIVAL], "nll": [model, constant]})
        return Section("Scores", text, table), findings.next_step(theirs - ours, events, _RIVAL)

    def simulate_test(self, paths: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        catalogue = self.fit.catalogue
        nodes = len(catalogue.nodes)
        self.fit.settings.limits.check("table_values", paths * nodes, "Lower paths")
        events, path = self.fit.sample_paths(*catalogue.timeline.window("test"), paths, rng)
        draws = np.bincount(path * nodes + events.node, minlength=paths * nodes)
        return draws.reshape(paths, nodes), np.bincount(catalogue.split("test").node, None, nodes)

    def sections(self, draws: Ints | None) -> list[Section]:
        nodes = self.tables["nodes.csv"] = diagnostics.node_table(self._network())
        links = self.tables["links.csv"] = diagnostics.link_table(self._network())
        busiest = nodes.nlargest(MOST_LABELS, "events").round(4).rename(columns=_READABLE)
        strongest = links.head(MOST_LABELS).round(4).rename(columns=_READABLE)
        test = draws is not None and diagnostics.time_rescaling(self.fit.process, "test")
        return [
            *([self.timing(test)] if test else []),
            *([] if draws is None else [self._test_forecast(draws)]),
            Section("Busiest nodes", f"All {len(nodes)} are in nodes.csv.", busiest),
            Section("Strongest links", "All are in links.csv.", strongest),
        ]

    def _test_forecast(self, draws: Ints) -> Section:
        catalogue = self.fit.catalogue
        (mean,) = self.fit.sampler(np.array(catalogue.timeline.window("test"))).means
        table = pd.DataFrame({"node": catalogue.nodes, **summarise(draws, [], mean)})
        observed = np.bincount(catalogue.split("test").node, minlength=len(table))
        inside = (table["q05"] <= observed) & (observed <= table["q95"])
        self.scores["coverage_90"] = float(inside.mean())
        text = "Made from the earlier events alone."
        figure = interval_figure(table, observed)
        return Section("Forecast of the test period", text, None, [figure])

    def _network(self) -> Network:
        return self.fit.process.network(self.fit.catalogue.timeline.end)
