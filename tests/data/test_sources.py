"""Formats beyond delimited text, several files as one, and the limits on what a file may hold."""

import bz2
import gzip
import io
import json
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.families.network.network import read_network
from tests.data.reading import assert_same, invented, rows_of

EVENTS = invented(12)
ISO = EVENTS.assign(time=EVENTS.time.dt.strftime("%FT%X"))
RECORDS = ISO.to_dict("records")
CSV = ISO.to_csv(index=False).encode()
TOWNS = np.resize(["San José de Maipo", "", "Talca"], len(EVENTS))


def lines(header, row, table=EVENTS):
    cells = zip(table.time, table.lon, table.lat, np.resize(TOWNS, len(table)), strict=True)
    return header + "".join(row.format(t=t, x=x, y=y, town=town) + "\n" for t, x, y, town in cells)


def quakeml(table=EVENTS):
    origin = (
        '<origin publicID="{id}"><time><value>{{t:%FT%X}}Z</value></time><latitude>'
        "<value>{y}</value><uncertainty>3</uncertainty></latitude>"
        "<longitude><value>{{x}}</value></longitude></origin>"
    )
    event = (
        f"<event>{origin.format(id='a', y=9)}{origin.format(id='b', y='{y}')}"
        "<magnitude><mag><value>2.5</value></mag></magnitude>"
        "<preferredOriginID>b</preferredOriginID></event>"
    )
    head = '<?xml version="1.0" encoding="UTF-8"?>\n<q:quakeml xmlns="urn:bed" xmlns:q="urn:q">'
    return lines(head + "<eventParameters>", event, table) + "</eventParameters></q:quakeml>"


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


ZMAP = "{x} {y} {t:%Y}.5 {t:%m %d} 2.5 NaN {t:%H %M %S}"
TEXTS = {
    "spaces": lines("time lon lat\n", "{t:%FT%X} {x} {y}"),
    "a stamp with a space": lines("time lon lat\n", "{t:%F %X} {x} {y}"),
    "titles": lines("Chile, 2021 to 2022\n\n# time lon lat\n---- --- ---\n", "{t:%FT%X} {x} {y}"),
    "decimal commas": lines("date time lon lat\n", "{t:%F %X} {x} {y}").replace(".", ","),
    "quoted": lines('"time" "town" "lon" "lat"\n', '"1" "{t:%F %X}" "{town}" {x} {y}'),
    "free text last": lines("time lon lat town\n", "{t:%FT%X} {x} {y} near {town}, Chile"),
    "aligned": lines(
        f"{'Origin time':21}{'Town':20}{'Lon':>9} {'Lat':>9}\n", "{t:%F %X}  {town:20}{x:9} {y:9}"
    ),
    "printed by pandas": EVENTS.to_string(),
    "zmap": lines("", ZMAP),
    "zmap from matlab": lines("", ZMAP.replace("{t:%m %d}", "{t.month:e} {t.day:e}")),
    "zmap with tabs and errors": lines("", ZMAP + " 1 2 0.1").replace(" ", "\t"),
    "zmap from a spreadsheet": lines("", ZMAP).replace(" ", ";").replace(".", ","),
    "quakeml": quakeml(),
    "json": json.dumps(RECORDS, indent=1),
    "json lines": "\n".join(map(json.dumps, RECORDS)) + "\n\n",
    "json wrapped": json.dumps({"count": 12, "links": [{"a": 1}], "result": {"data": RECORDS}}),
    "json nested": json.dumps([{"time": r["time"], "at": r | {"time": 0}} for r in RECORDS]),
    "json points": json.dumps(
        [
            {"time": r["time"], "location": {"type": "Point", "coordinates": [r["lon"], r["lat"]]}}
            for r in RECORDS
        ]
    ),
    **{f"json {o}": ISO.to_json(orient=o) for o in ("columns", "split", "index", "table")},
}
SAVED = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_formats_however_they_are_saved(form, tmp_path):
    for name, save in SAVED.items():
        (tmp_path / name).write_bytes(save(TEXTS[form]))
        assert_same(rows_of(tmp_path / name), EVENTS)


def test_xml_is_read_in_the_encoding_that_it_declares(tmp_path):
    text = quakeml().replace("UTF-8", "Shift_JIS").replace("<event>", "<event><type>地震、</type>")
    (tmp_path / "a.xml").write_bytes(text.encode("shift_jis"))
    assert_same(rows_of(tmp_path / "a.xml", where={"type": "地震、"}), EVENTS)


def test_a_decimal_year_rounded_into_the_next(tmp_path):
    (tmp_path / "a").write_text("8 47 2021.5 7 1 2 5 0 0 0\n8 47 2022.000 12 31 2 5 23 0 0\n")
    rows = rows_of(tmp_path / "a")
    assert rows.clock.label(rows.events.t[1]) == "2021-12-31 23:00"


def test_r_data_frames(tmp_path):
    frame = ISO.astype({"time": object})
    rdata.write_rds(tmp_path / "a.rds", frame)
    rdata.write_rda(tmp_path / "a.RData", {"cases": frame, "other": frame[:2]}, compression="xz")
    assert_same(rows_of(tmp_path / "a.rds"), EVENTS)
    assert_same(rows_of(f"{tmp_path}/a.RData:cases"), EVENTS)
    with pytest.raises(InputError, match="data frames cases, other"):
        rows_of(tmp_path / "a.RData")
    (tmp_path / "cut.rds").write_bytes(gzip.decompress((tmp_path / "a.rds").read_bytes())[:99])
    with pytest.raises(InputError, match="damaged"):
        rows_of(tmp_path / "cut.rds")


@pytest.mark.parametrize("apart", [False, True])
def test_r_dates(apart, tmp_path):
    seconds = (EVENTS.time - pd.Timestamp(0)).dt.total_seconds()
    columns = {"date": seconds // 86_400, "time": seconds % 86_400} if apart else {"time": seconds}
    content = rdata.conversion.convert_python_to_r_data(
        pd.DataFrame(dict(EVENTS[["lon", "lat"]]) | columns)
    )
    converter = rdata.conversion.ConverterFromPythonToR()
    for column, kind in zip(
        content.object.value[2:], ["Date", "hms"] if apart else ["POSIXct"], strict=True
    ):
        column.attributes = converter.convert_to_r_attributes({"class": kind})
        column.info.attributes = column.info.object = True
    rdata.unparser.unparse_file(tmp_path / "a.rds", content)
    assert_same(rows_of(tmp_path / "a.rds"), EVENTS)


def test_like_files_sheets_and_members_are_joined(tmp_path, caplog):
    first, second = ISO[:5], ISO[5:][["lat", "time", "lon"]].rename(columns=str.upper)
    first.to_csv(tmp_path / "a1.csv", index=False)
    second.to_csv(tmp_path / "a2.csv", index=False, sep=";", decimal=",")
    EVENTS[5:].to_parquet(tmp_path / "b.parquet")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        first.to_excel(book, sheet_name="2021", index=False)
        second.to_excel(book, sheet_name="2022", index=False, startrow=2)
    members = {f"data/{n}": (tmp_path / n).read_bytes() for n in ("a1.csv", "a2.csv")}
    (tmp_path / "all.zip").write_bytes(zipped(members | {"README.txt": "Two years."}))
    for source in ("a?.csv", "book.xlsx", "all.zip"):
        assert_same(rows_of(tmp_path / source), EVENTS)
    assert_same(rows_of([f"{tmp_path}/a1.csv", f"{tmp_path}/b.parquet"]), EVENTS)
    assert_same(rows_of(f"{tmp_path}/all.zip:data/a1.csv"), EVENTS[:5])
    assert not caplog.text
    rows_of([f"{tmp_path}/a1.csv", f"{tmp_path}/all.zip"])
    assert "5 rows are in more than one" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,lon,lat\n2021-01-01,8,47\nsoon,8,47\n", r"^b\.csv, row 3, column time"),
        ("node,cost\na,1\n", r"b\.csv .* is unlike a\.csv"),
        ("time lon lat\n1 8 47\n2 8 47\n3 47\n4 8 47", r"b\.csv, row 4 does not have one value"),
        ('[{"time": 1,', r"b\.csv cannot be read"),
        ("<?xml version='1.0'?><a/>", "without QuakeML events"),
        (quakeml()[:-30], "XML is broken"),
        ("[" * 100_000, r"limits\.nested_levels"),
        ("<quakeml>" + "<a>" * 100, r"limits\.nested_levels"),
    ],
    ids=range(8),
)
def test_a_refusal_names_the_file_at_fault(content, message, tmp_path):
    (tmp_path / "a.csv").write_bytes(CSV)
    (tmp_path / "b.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        rows_of(tmp_path / "*.csv")


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda text: zipped({"a": text})]
)
def test_expansion_is_limited(pack, tmp_path):
    (tmp_path / "a").write_bytes(pack(CSV))
    assert_same(rows_of(tmp_path / "a", Limits(expanded_bytes=len(CSV))), EVENTS)
    with pytest.raises(InputError, match=r"limits\.expanded_bytes"):
        rows_of(tmp_path / "a", Limits(expanded_bytes=len(CSV) - 1))


def test_nesting_is_limited_in_archives_and_networks(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(zipped({"a.csv.gz": gzip.compress(CSV)})))
    assert_same(rows_of(tmp_path / "a"), EVENTS)
    with pytest.raises(InputError, match=r"limits\.nested_levels"):
        rows_of(tmp_path / "a", Limits(nested_levels=2))
    (tmp_path / "network.json").write_text('{"nodes": ' + "[" * 50_000 + "]" * 50_000 + "}")
    with pytest.raises(InputError, match=r"limits\.nested_levels"):
        read_network(str(tmp_path / "network.json"), Limits())


def test_zmap_may_mix_whole_and_decimal_years(tmp_path):
    years = ["2020.5 7 1", "2020 12 20", "2021.000 12 20", "2021.97 12 21"]
    (tmp_path / "a").write_text("".join(f"8 47 {year} 2 5 0 0 0\n" for year in years))
    rows = rows_of(tmp_path / "a")
    days = ["2020-07-01", "2020-12-20", "2021-12-20", "2021-12-21"]
    assert [rows.clock.label(t) for t in rows.events.t] == days


def test_an_r_data_frame_in_a_list_beside_a_raw_vector(tmp_path):
    content = {"study": {"hash": np.array([1], np.int32), "cases": ISO.astype({"time": object})}}
    rdata.write_rda(tmp_path / "a.rda", content, compression=None)
    integers, raw = (bytes([0, 0, 0, kind, 0, 0, 0, size]) for kind, size in ((13, 1), (24, 4)))
    written = (tmp_path / "a.rda").read_bytes()
    assert integers in written
    (tmp_path / "a.rda").write_bytes(written.replace(integers, raw, 1))
    assert_same(rows_of(tmp_path / "a.rda"), EVENTS)
    assert_same(rows_of(f"{tmp_path}/a.rda:study$cases"), EVENTS)


@pytest.mark.parametrize("inside", ["\t", ";", "|"])
def test_quoted_notes_may_hold_other_separators_and_lines(inside, tmp_path):
    note = "\n".join([inside.join("abcde")] * 6)
    ISO.assign(note=note).to_csv(tmp_path / "a.csv", index=False)
    assert_same(rows_of(tmp_path / "a.csv"), EVENTS)


@pytest.mark.parametrize(
    ("opening", "name"),
    [
        (b"PDE  2021/01/03 01:17:00.0 -5.1 150.2\nC2021 B: 1 2\nCENTROID:  3.1 0.1\n", "NDK"),
        (b"DATA_TYPE BULLETIN IMS1.0:short\nEvent 1 Chile\n", "IMS1.0"),
        (b"<!DOCTYPE html><html>Sign in</html>", "web page"),
        (b"\x89HDF\r\n\x1a\n" + bytes(40), "HDF5"),
        (b"<stata_dta><header>", "Stata"),
    ],
)
def test_a_format_that_is_not_read_is_named(opening, name, tmp_path):
    (tmp_path / "a.txt").write_bytes(opening)
    with pytest.raises(InputError, match=f"{name}.*which is not read"):
        rows_of(tmp_path / "a.txt")


def test_withdrawn_events_are_left_out_and_counted():
    rows = rows_of(ISO.assign(type=np.resize(["earthquake", "not existing", ""], len(ISO))))
    assert rows.dropped == {"withdrawn (type is 'not existing')": 4}


FULL_WIDTH = {code: code + 0xFEE0 for code in map(ord, "0123456789.-:/")}
EAST_ASIAN = {
    "minguo": lambda t: f"{t.year - 1911}年{t:%m}月{t:%d}日 {t:%H}時{t:%M}分{t:%S}秒",
    "minguo with slashes": lambda t: f"{t.year - 1911}/{t:%m/%d %X}",
    "reiwa": lambda t: f"令和{t.year - 2018}年{t.month}月{t.day}日 {t:%X}",
    "korean": lambda t: f"{t.year}년 {t.month}월 {t.day}일 {t:%X}",
    "full width": lambda t: f"{t:%Y/%m/%d %X}".translate(FULL_WIDTH),
}


@pytest.mark.parametrize("spelling", EAST_ASIAN)
def test_east_asian_dates_and_digits(spelling):
    wide = EVENTS.lon.map(lambda x: str(x).translate(FULL_WIDTH))
    assert_same(
        rows_of(EVENTS.assign(time=EVENTS.time.map(EAST_ASIAN[spelling]), lon=wide)), EVENTS
    )
