"""Every ordinary form of one small table gives the same events."""

import gzip
import io
import json
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyogrio.raw
import pytest
import shapely

from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.formats.tables import read_table
from tests.data.reading import rows_of as read

HEADER = "time,longitude,latitude,mark,node\n"
BODY = (
    "2021-03-14 06:00,-3.5,40.125,1200.5,São João\n"
    "2021-03-15 18:00,-3.25,40.5,2,Centro\n"
    "2021-04-01 12:00,-3.125,40.75,0.5,\n"
)
CLEAN = HEADER + BODY
FRAME = pd.read_csv(io.StringIO(CLEAN), parse_dates=["time"])
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def assert_right(rows):
    events = rows.events
    assert events.t.tolist() == [18700.25, 18701.75, 18718.5]
    assert events.x.tolist() == [-3.5, -3.25, -3.125]
    assert events.y.tolist() == [40.125, 40.5, 40.75]
    assert events.mark.tolist() == [1200.5, 2, 0.5]
    assert (rows.nodes, events.node.tolist()) == (("Centro", "São João"), [1, 0, -1])
    assert (events.row.tolist(), rows.dropped, rows.crs) == ([0, 1, 2], {}, "EPSG:4326")


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
        archive.writestr("__MACOSX/._a.csv", "junk")
    return buffer.getvalue()


TEXTS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "decimal commas and thousands": EUROPEAN.replace("1200", "1.200"),
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "spaced thousands": CLEAN.replace("1200", "1\u202f200"),
    "minus sign": CLEAN.replace(",-", ",−"),
    "padded": CLEAN.replace(",", " ,  "),
    "padded quotes": CLEAN.replace(",Centro", ', "Centro"'),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in the rows": HEADER + BODY.replace("\n", ",\n"),
    "trailing separator in the header": HEADER.replace("\n", ",\n") + BODY,
    "short row": CLEAN.replace("0.5,\n", "0.5\n"),
    "titles": "Events, 2021\nExported,2021-05-01\n\n" + CLEAN,
    "padded titles": "Events, by day, 2021;;;;\n;;;;\n" + EUROPEAN,
    "wide notes": "Query,all,events,in,Spain\nSorted,by,time,of,day\n\n" + CLEAN,
    "header as a comment": "# " + CLEAN,
    "group titles": "When,Where,Where,What,What\n" + CLEAN,
    "comments": "# made by a, b, c, d, e, f\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "hxl": HEADER + "#date+start,#geo+lon,#geo +lat,,#adm1\n" + BODY,
    "units": HEADER + "(UTC),deg,deg,,\n" + BODY,
    "footer": CLEAN + "Total,,,1203,\n\nSource: the city\n",
    "header again": CLEAN.replace("João\n", "João\n" + HEADER),
    "declared separator": "sep=;\n" + EUROPEAN,
    "header spelling": " TIME , Longitúde,LATITUDE ,Mark,Node\n" + BODY,
    "index column": FRAME.to_csv(),
    "old line ends": CLEAN.replace("\n", "\r"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "separate accents": CLEAN.replace("ã", "a\u0303"),
}
FILES = {
    **{name: text.encode() for name, text in TEXTS.items()},
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "mixed encodings": CLEAN.encode().replace("ã".encode(), b"\xe3", 1),
    "gzip": gzip.compress(EUROPEAN.encode("utf-16")),
    "zip": zipped(a=CLEAN),
}


@pytest.mark.parametrize("form", FILES)
def test_text_forms(form, tmp_path):
    path = tmp_path / "événements (1), a=b.csv"
    path.write_bytes(FILES[form])
    assert_right(read(path))


def test_a_named_encoding(tmp_path):
    (tmp_path / "a.csv").write_bytes(CLEAN.replace("Centro", "Центр").encode("cp1251", "ignore"))
    assert "Центр" in read(tmp_path / "a.csv", encoding="cp1251").nodes


def test_workbook_with_a_cover_sheet_and_a_title(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Data")
    for row in [["Events"], [], [None, *FRAME.columns]]:
        sheet.append(row)
    for time, *rest in FRAME.fillna("").itertuples(index=False):
        sheet.append([None, time.to_pydatetime(), *rest])
    book.save(tmp_path / "a.xlsx")
    assert_right(read(tmp_path / "a.xlsx"))
    assert_right(read(f"{tmp_path}/a.xlsx:Data"))
    with pytest.raises(InputError, match="no sheet Other"):
        read(f"{tmp_path}/a.xlsx:Other")


def test_parquet_and_frames(tmp_path):
    FRAME.astype({"node": "category"}).to_parquet(tmp_path / "a.parquet")
    assert_right(read(tmp_path / "a.parquet"))
    assert_right(read(FRAME))
    assert_right(read(FRAME.astype(object)))
    assert_right(read(FRAME.set_index("time")))
    points = shapely.points(FRAME.longitude, FRAME.latitude)
    assert_right(read(FRAME.drop(columns=["longitude", "latitude"]).assign(geometry=points)))


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp"])
def test_vector_files(suffix, tmp_path):
    times = np.array([datetime.isoformat(time) for time in FRAME.time], object)
    pyogrio.raw.write(
        tmp_path / f"a.{suffix}",
        shapely.to_wkb(shapely.points(FRAME.longitude, FRAME.latitude)),
        [times, FRAME.mark.to_numpy(), FRAME.node.to_numpy(object, na_value=None)],
        ["time", "mark", "node"],
        geometry_type="Point",
        crs="EPSG:4326",
    )
    assert_right(read(tmp_path / f"a.{suffix}"))


def test_geojson_with_changing_offsets_and_no_geometry(tmp_path):
    point = {"type": "Point", "coordinates": [8, 47, 10]}
    features = [
        {"type": "Feature", "geometry": geometry, "properties": {"time": time}}
        for time, geometry in [
            ("1970-01-02T13:00:00+01:00", point),
            ("1970-01-03T14:00:00+02:00", point),
            ("1970-01-04T14:00:00+02:00", None),
        ]
    ]
    path = tmp_path / "a.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    rows = read(path)
    assert (rows.events.t.tolist(), rows.dropped) == ([1.5, 2.5], {"without coordinates": 1})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (HEADER.encode(), "no events"),
        (BODY.encode(), "no header"),
        (bytes(range(256)), "cannot be read"),
        (gzip.compress(CLEAN.encode())[:-20], "cannot be read"),
        (b"\xd0\xcf\x11\xe0", "xls"),
        (zipped(a=CLEAN, b="node,cost\na,1\n"), "holds 2 tables"),
        (CLEAN.replace("40.5", "40,5").encode(), "row 3 has 6 cells"),
        (CLEAN.replace(",2,", ",two,").encode(), "row 3, column mark: 'two' is not a number"),
        (("Title\n\n" + CLEAN.replace("\n2021-04", "\n\n2021-14")).encode(), "row 7, column time"),
        (CLEAN.replace("mark", "time").encode(), "2 columns named time"),
        (CLEAN.replace("time", "when").encode(), "Set data.columns.time.*when, longitude"),
        (CLEAN.replace("latitude", "north").encode(), "Set data.columns.y"),
        (CLEAN.replace("Centro", '"Centro').encode(), "row 3.*quote"),
    ],
)
def test_refusals_name_the_cause(content, message, tmp_path):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.csv")


def test_missing_file_and_column(tmp_path):
    with pytest.raises(InputError, match=r"data\.path=.*no such file"):
        read(tmp_path / "a.csv")
    with pytest.raises(InputError, match=r"data\.columns\.mark=marks.*Did you mean mark"):
        read(FRAME, columns={"mark": "marks"})


def test_a_mark_that_could_be_either_needs_a_setting(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text('node,cost\na,"1,200"\nb,950\n')
    with pytest.raises(InputError, match=r"data\.decimal"):
        read_table(path).numbers("cost")
    assert read_table(path).numbers("cost", whole=True).tolist() == [1200, 950]
    for decimal, first in [("point", 1200), ("comma", 1.2)]:
        table = read_table(path, data=DataSettings(decimal=decimal))
        assert table.numbers("cost").tolist() == [first, 950]
    path.write_text("node;cost;share\na;1.200;0,5\nb;950;0,25\n")
    assert read_table(path).numbers("cost").tolist() == [1200, 950]


def test_labels_merge_spellings_but_not_codes():
    cells = ["Centro", "CENTRO", "Centro", "10", "2", "2.0", "a", "A", "NA", "'=x", None]
    codes, names = read_table(pd.DataFrame({"node": cells})).labels("node")
    assert names == ("2", "10", "=x", "A", "Centro", "NA", "a")
    assert codes.tolist() == [4, 4, 4, 1, 0, 0, 6, 3, 5, 2, -1]


def test_filters_compare_numbers_as_numbers():
    table = read_table(pd.DataFrame({"Kind": ["1.0", "2", "01"], "b": ["x", "x", "y"]}))
    assert table.matching({"kind": [1]}).tolist() == [True, False, True]
    assert table.matching({"kind": [1], "b": ["X"]}).tolist() == [True, False, False]
    with pytest.raises(InputError, match="b is never z"):
        table.matching({"b": ["z"]})


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_a_layer_without_a_crs_is_not_taken_for_degrees_in_silence(tmp_path, caplog):
    times = np.array([datetime.isoformat(time) for time in FRAME.time], object)
    points = shapely.to_wkb(shapely.points(FRAME.longitude, FRAME.latitude))
    pyogrio.raw.write(tmp_path / "a.fgb", points, [times], ["time"], geometry_type="Point")
    read(tmp_path / "a.fgb")
    assert "names no CRS" in caplog.text
