"""The data configs, on invented rows laid out as each publisher lays them out."""

import gzip
from datetime import datetime, timedelta

import numpy as np
import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from convhawkes.commands.verbs import CONF
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.events.event_table import event_table
from convhawkes.data.events.read_catalogue import read_catalogue

EXPORTS = {
    "acled": (
        "event_id_cnty,event_date,year,time_precision,latitude,longitude,notes,timestamp",
        'A1,{t:%d %B %Y},{t:%Y},1,{y},{x},"On that day, ""they"" said\nso.",1700000000',
    ),
    "acled xlsx export": ("EVENT_DATE;YEAR;LATITUDE;LONGITUDE", "{t:%d-%b-%y};{t:%Y};{y};{x}"),
    "ucdp": (
        "id,year,source_date,latitude,longitude,geom_wkt,date_prec,date_start,date_end",
        "7,{t:%Y},2020-01-01;2020-01-02,{y},{x},POINT ({x} {y}),1,{t:%Y-%m-%d} 00:00:00.000,",
    ),
    "empres": (
        "Id,source,latitude,longitude,observationDate,reportingDate,disease",
        "1,OIE,{y},{x},{t:%d/%m/%Y},01/01/2020,Influenza - Avian",
    ),
    "empres with its filters on top": (
        "Disease,Influenza - Avian\nPeriod,01/01/2016,31/12/2016\n\n"
        "Event ID,Latitude,Longitude,Observation date (dd/mm/yyyy),Report date (dd/mm/yyyy)",
        "1,{y},{x},{t:%d/%m/%Y},01/01/2020",
    ),
    "usgs": (
        "time,latitude,longitude,depth,mag,magType,updated,place,type",
        '{t:%Y-%m-%dT%H:%M:%S}.120Z,{y},{x},8,2.5,ml,2020-01-01T00:00:00Z,"5 km N, CA",earthquake',
    ),
}
STUDIES = {
    "syria": ("date_start,longitude,latitude", 36, 34),
    "nigeria": ("date_start,longitude,latitude", 8, 9),
    "disease": ("observationDate,longitude,latitude", 10, 50),
    "san_jacinto": ("time,longitude,latitude,magnitude", -116.9, 33.1),
    "japan": ("time,longitude,latitude,magnitude", 140, 36),
    "chicago": ("date,longitude,latitude,district", -87.7, 41.8),
}


def data_settings(*overrides):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        return DataSettings.parse(OmegaConf.to_object(compose("train", list(overrides)).data))


def read(data):
    return read_catalogue(data, size=8, seed=0, limits=Limits())


@pytest.mark.parametrize("export", EXPORTS)
def test_exports_are_read_as_downloaded(export, tmp_path):
    header, row = EXPORTS[export]
    times = [datetime(2016, 2, day, 6) for day in range(1, 11)]  # none settles day or month first
    rows = [row.format(t=t, x=10 + t.day / 10, y=50 - t.day / 10) for t in times]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows[::-1]]))
    catalogue = read(data_settings(f"data={export.split()[0]}", f"data.path={tmp_path}/a.csv"))
    table = event_table(catalogue, catalogue.events)
    assert table.time.dt.date.tolist() == [time.date() for time in times]
    assert table.iloc[0, 1:3].tolist() == pytest.approx([10.1, 49.9])
    assert catalogue.marked == (export == "usgs")


@pytest.mark.parametrize("name", STUDIES)
def test_the_studies_find_their_files_and_columns(name, tmp_path):
    header, x, y = STUDIES[name]
    data = data_settings(f"data={name}", f"data_dir={tmp_path}")
    start = datetime.fromisoformat(data.train_start or "2016-01-01")
    cells = [(start + timedelta(day), x + day / 50, y + day / 50, 1) for day in range(20)]
    rows = [",".join(map(str, row[: header.count(",") + 1])) for row in cells]
    (tmp_path / "events").mkdir()
    with (gzip.open if data.path.endswith(".gz") else open)(data.path, "wt") as file:
        file.write("\n".join([header, *rows]))
    assert len(read(data).events) == 20


def test_a_preset_asks_for_its_file(refusal, tmp_path):
    assert "give the file to read" in refusal("train", "data=acled", f"out={tmp_path}")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("data.path=absent.csv", "no such file"),
        ("data.columns.time=when", "no such column"),
        ("data.start=2030-01-01", "No events are left"),
        ("data.where={kind:[c]}", "kind is never c"),
        ("raster.paths=[absent.tif]", "no such file"),
        ("data.time_format=%d/%m/%Y %H:%M", "does not fit"),
    ],
)
def test_bad_input_gets_one_message(setting, message, refusal, tmp_path):
    (tmp_path / "a.csv").write_text("time,lon,lat,kind\n1 May 2020,8,47,a\n2 May 2020,9,48,b\n")
    printed = refusal("train", f"data.path={tmp_path}/a.csv", setting, f"out={tmp_path}/run")
    assert message in printed
    assert len(printed.strip().splitlines()) == 1


@pytest.mark.parametrize(
    ("preset", "header", "cells", "events", "said"),
    [
        ("ucdp", "date_start,date_end,where_prec", "2019-01-01,2019-12-31,4", 2, "(where_prec)"),
        ("ucdp", "date_start,date_prec", "2019-01-01,5", 2, "2 to within a year"),
        ("acled", "event_date,time_precision", "2019-01-15,3", 2, "2 to within a month"),
        ("acled", "event_date,geo_precision", "2019-01-15,2", 2, "within 25 km"),
        ("empres", "Observation date,Event ID", "15/01/2019,7", 1, "1 that repeat the Event ID"),
    ],
)
def test_presets_use_their_codes(preset, header, cells, events, said, tmp_path, caplog):
    (tmp_path / "a.csv").write_text(f"{header},longitude,latitude\n" + f"{cells},8,9\n" * 2)
    assert (
        len(read(data_settings(f"data={preset}", f"data.path={tmp_path}/a.csv")).events) == events
    )
    assert said in caplog.text


def test_a_ucdp_row_without_its_end_begins_on_its_start(tmp_path):
    rows = [f"2019-06-10,,2,8.{i},9\n" for i in range(200)]
    header = "date_start,date_end,date_prec,longitude,latitude\n2019-01-01,2019-01-01,1,8,9\n"
    (tmp_path / "a.csv").write_text(header + "".join(rows))
    t = read(data_settings("data=ucdp", f"data.path={tmp_path}/a.csv")).events.t[1:]
    days = t.astype("datetime64[D]") - np.datetime64("2019-06-10")
    assert set(days.astype(int)) == {0, 1, 2, 3, 4}
