"""A column that bears on the time, place or count is used, or named with its setting."""

import numpy as np
import pandas as pd
import pytest

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.events.read_catalogue import replace_events
from convhawkes.forecasting.forecaster import untrained
from tests.data.reading import by_row, catalogue_of, invented, rows_of

EVENTS = invented()
DAILY = EVENTS.assign(time=EVENTS.time.dt.floor("D")).rename(columns={"time": "date"})
SMALL = np.resize([1, 2, 3], len(EVENTS))
LATER = DAILY.date + pd.to_timedelta(SMALL, "D")


@pytest.mark.parametrize(
    ("column", "cells", "setting"),
    [
        ("Cases", SMALL, "count=Cases"),
        ("No. of cases", SMALL, "count=No. of cases"),
        ("casos", SMALL, "count=casos"),
        ("n", SMALL, "count=n"),
        ("Alarm", EVENTS.time.dt.strftime("%H:%M"), "time=[date,Alarm]"),
        ("Onset", LATER.dt.strftime("%d %b %Y"), "time=Onset"),
        ("Date Rptd", LATER, "reported=Date Rptd"),
        ("notification_date", LATER, "reported=notification_date"),
        ("EndDate", LATER, "until=EndDate"),
        ("date_prec", SMALL, "time_precision=date_prec"),
        ("geo_precision", SMALL, "place_precision=geo_precision"),
        ("coordinateUncertaintyInMeters", SMALL, "place_precision=coordinateUncertaintyInMeters"),
        ("end_lon", EVENTS.lon + 1, "x=end_lon"),
    ],
)
def test_a_column_that_may_matter_is_named_until_it_is_ignored(column, cells, setting, caplog):
    table = DAILY.assign(**{column: cells})
    catalogue_of(table, ignore=[column])
    assert not caplog.text
    catalogue_of(table)
    assert f"data.columns.{setting}" in caplog.text


def test_other_columns_raise_no_warning(caplog):
    others = {"county": SMALL, "year": DAILY.date.dt.year, "updated": LATER, "district_id": SMALL}
    catalogue_of(DAILY.assign(**others, id=range(len(DAILY)), precinct=SMALL, mag=SMALL))
    assert not caplog.text


@pytest.mark.parametrize("name", ["INCIDENT_NUMBER", "Case No", "eventid", "DR_NO", "outbreak"])
def test_rows_of_one_event_are_named_or_merged(name, caplog):
    table = EVENTS.assign(**{name: range(len(EVENTS))}).loc[np.repeat(EVENTS.index, SMALL)]
    assert len(catalogue_of(table).events) == 120
    assert f"data.columns.id={name}" in caplog.text
    merged = catalogue_of(table, columns={"id": name})
    np.testing.assert_array_equal(merged.events.t, catalogue_of(EVENTS).events.t)
    assert list(merged.dropped.values()) == [60]


def test_the_id_of_a_village_is_not_an_events(caplog):
    catalogue_of(EVENTS.assign(village_id=SMALL, lon=SMALL, lat=SMALL))
    assert not caplog.text


def test_an_unknown_part_of_the_time_is_named(caplog):
    time = EVENTS.time.dt
    catalogue_of(EVENTS[["lon", "lat"]].assign(year=time.year, month=time.month, dg=time.day))
    assert "data.columns.time=[year,month,dg]" in caplog.text


def test_months_that_contradict_the_weeks_are_named(caplog):
    catalogue_of(EVENTS[["lon", "lat"]].assign(year=2019, month=12, iso_week=SMALL + 48))
    assert not caplog.text
    catalogue_of(EVENTS[["lon", "lat"]].assign(year=2019, month=12, iso_week=1))
    assert "data.columns.time=[year,month]" in caplog.text


def test_empty_and_reused_ids_merge_nothing(caplog):
    assert not rows_of(pd.concat([EVENTS] * 2).assign(id=""), columns={"id": "id"}).dropped
    assert not rows_of(EVENTS.assign(id=SMALL), columns={"id": "id"}).dropped
    assert "57 rows share their id" in caplog.text


def test_only_optional_columns_may_be_absent():
    assert len(rows_of(EVENTS, columns={"id": "ref"}, optional=["ref"]).events) == 60
    with pytest.raises(InputError, match=r"data\.columns\.id=ref"):
        rows_of(EVENTS, columns={"id": "ref"})


def test_magnitudes_are_used_or_named(caplog):
    table = EVENTS.assign(magError=0.1, magType="ml", Mw=SMALL / 2)
    catalogue = catalogue_of(table, "used")
    assert by_row(catalogue).mark.tolist() == table.Mw.tolist()
    assert (
        replace_events(catalogue, table, DataSettings(), seed=0, limits=Limits()).events.mark.max()
        == 1.5
    )
    assert not caplog.text
    assert not catalogue_of(table, "named").marked
    assert "data.columns.mark=Mw" in caplog.text


def test_training_etas_takes_the_magnitudes():
    table = invented().assign(Mag=np.linspace(2, 4, 60))
    assert untrained(TrainSettings.parse({"model": {"name": "etas"}}), table).catalogue.marked
