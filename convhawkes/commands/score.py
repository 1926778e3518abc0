"""`convhawkes score`: forecasts as they were issued, beside what happened."""

import glob
import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from convhawkes.core.files import write_json
from convhawkes.core.settings.inference import ScoreSettings
from convhawkes.forecasting.issued.folder import Issued
from convhawkes.forecasting.issued.outcome import Outcome
from convhawkes.forecasting.issued.scores import score
from convhawkes.forecasting.scoring import findings
from convhawkes.forecasting.scoring.plots import record_figure
from convhawkes.plots.html_report import Finding, Section, write_report
from convhawkes.plots.words import nearest_date, number
from convhawkes.training.run_folder import output_folder

log = logging.getLogger(__name__)

_TABLES = ("periods", "types", "areas", "hot_spots", "districts", "nodes")
_RECORD = ["forecast", "start", "end", "complete"]


def run(settings: ScoreSettings) -> None:
    """With several forecasts, score.json has the latest complete one, and a `track_record`."""
    found = [sorted(glob.glob(each)) or [each] for each in settings.forecast]  # noqa: PTH207
    forecasts = [Issued.read(Path(folder).expanduser()) for each in found for folder in each]
    with output_folder(settings.out, "score") as folder:
        outcomes = [
            Outcome.read(f, settings.events, settings.data, settings.limits) for f in forecasts
        ]
    order = np.argsort([outcome.edges[0] for outcome in outcomes], kind="stable")
    scored = [score(forecasts[index], outcomes[index]) for index in order]
    latest = ([each for each in scored if each["complete"]] or scored)[-1]
    verdict, sections = _verdict(latest), _sections(latest)
    if len(scored) > 1:
        rows = [{key: each[key] for key in _RECORD} | each["total"] for each in scored]
        gains = [each.get("gain_over_usual", {}).get("places") for each in scored]
        record = latest["track_record"] = pd.DataFrame(rows).assign(gain_by_place=gains)
        shown = _readable(record.drop(columns=["forecast", "gain_by_place"]))
        figure = record_figure(record.assign(observed=record["observed"].where(record["complete"])))
        sections.insert(0, Section("Track record", "", shown, [figure]))
        verdict = [*_track_record(record[record["complete"]]), *verdict]
    tables = {k: v.to_dict("records") for k, v in latest.items() if isinstance(v, pd.DataFrame)}
    write_json(folder / "score.json", latest | tables)
    start, end = _readable(pd.DataFrame([latest | latest["total"]])).loc[0, ["start", "end"]]
    title = f"How the forecast for {start} to {end} turned out"
    write_report(folder / "score.html", title, sections, verdict)
    log.info("%s\nOpen %s", "\n".join(map(str, verdict)), folder / "score.html")


def _verdict(scores: dict[str, Any]) -> list[Finding]:
    observed, mean, low, high, usual = scores["total"].values()
    evidence = (
        f"It expected {number(mean)} (90% interval {low:,.0f} to {high:,.0f}), and {observed:,} "
        f"{'happened' if scores['complete'] else 'are recorded so far'}."
    )
    if scores["outside"]:
        evidence += f" Another {scores['outside']:,} lie outside the region."
    if not scores["complete"]:
        lacking = "The file covers it from {} to {}.".format(*scores["covered"])
        if scores["unreported"]:
            lacking += f" {scores['unreported']:,} of its counts were not reported."
        advice = "Score it again later. If the file is whole, say so with data.start and data.end."
        return [Finding(None, "The period is not yet complete.", f"{lacking} {evidence}", advice)]
    side = "above" if observed > high else "below" if observed < low else "inside"
    verdict = [Finding(side == "inside", f"The total was {side} the interval.", evidence)]
    if usual is not None:
        gain = scores["gain_over_usual"]
        evidence = (
            f"The usual total, {number(usual)}, was off by {number(abs(usual - observed), 2)}, and "
            f"the forecast by {number(abs(mean - observed), 2)}."
        )
        won = {abs(mean - observed) < abs(usual - observed)}
        if not np.isnan(gain["places"]):
            size = f"{abs(gain['places']):.0%} {'smaller' if gain['places'] > 0 else 'larger'}"
            evidence += f" Place by place, the forecast's squared error was {size}."
            won.add(bool(gain["places"] > 0))
        good = won.pop() if len(won) == 1 else None
        how = {True: "better than", False: "no better than", None: "partly better than"}[good]
        advice = "One period can mislead either way, and a small place's usual count is noisy."
        verdict.append(Finding(good, f"It did {how} the usual counts.", evidence, advice))
    return verdict


def _track_record(record: pd.DataFrame) -> list[Finding]:
    if record.empty:
        return []
    gains = record["gain_by_place"].dropna()
    rival = f"It beat the usual counts by place in {(gains > 0).sum()} of {len(gains)}."
    ratio = record["mean"].sum() / max(record["observed"].sum(), 1)
    held = record["observed"].between(record["q05"], record["q95"])
    coverage = findings.coverage(int(held.sum()), len(held))
    evidence = f"{coverage.evidence} In all it expected {ratio:.0%} of what happened. {rival}"
    return [Finding(coverage.good, f"Track record: {coverage.answer}", evidence)]


def _sections(scores: dict[str, Any]) -> list[Section]:
    sections = [
        Section(
            f"By {key[:-1].replace('_', ' ')}", table=_readable(scores[key], scores["complete"])
        )
        for key in _TABLES
        if len(scores.get(key, ())) > 1
    ]
    if scores.get("caught"):
        shares = pd.DataFrame(scores["caught"]).T.map("{:.0%}".format)
        text = "The share of the events that fell in the places ranked highest."
        sections.append(Section("Hot spots caught", text, shares.reset_index(names="top places")))
    return sections


def _readable(table: pd.DataFrame, complete: bool = True) -> pd.DataFrame:
    """With the highest forecast first if rows have names, and without columns that are empty."""
    table = table.sort_values("mean", ascending=False) if "name" in table else table
    seen, low, high = (table[name] for name in ("observed", "q05", "q95"))
    sides = np.select([seen > high, seen < low, seen.notna()], ["above", "below", "inside"], "")
    if "title" in table:  # from the polygon file, where the names are keys
        table = table.assign(name=table["title"].fillna(table["name"]))
    shown = table.filter(["name", "start", "end"]).assign(
        happened=seen,
        expected=table["mean"].map(number),
        **{"90% interval": list(map("{:,.0f} to {:,.0f}".format, low, high))},
        result=np.where(table.get("complete", complete), sides, "incomplete"),
        usual=table.get("usual", np.nan),
    )
    if "start" in shown and (shown["start"].str[:10] < shown["end"].str[:10]).all():
        shown[["start", "end"]] = shown[["start", "end"]].map(nearest_date)
    return shown.dropna(axis=1, how="all")
