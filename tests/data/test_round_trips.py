"""A table written in a random mix of the supported forms gives the same events back."""

import bz2
import gzip
import io
import json
import lzma

import numpy as np
import pandas as pd
import pytest

from tests.data.reading import assert_same, invented, rows_of

TIMES = [
    {"time": "%Y-%m-%dT%H:%M:%SZ"},
    {"DateTime": "%d %b %Y %H:%M:%S"},
    {"Date": "%Y/%m/%d", "Local_Time": "%I:%M:%S %p"},
    {"fecha": "%d.%m.%Y", "hora": "%H%M%S"},
    {"Year": "%Y", "Mo": "%m", "Da": "%d", "Ho": "%H", "Mi": "%M", "Se": "%S"},
    {"year": "%Y", "doy": "%j", "time": "%X"},
    {"Year": "%Y", "Month": "%B", "Occurred": "%m/%d/%Y %X"},
]


def sexagesimal(pattern):
    def spell(value, side):
        minutes, seconds = divmod(round(abs(value) * 3600, 2), 60)
        return pattern.format(d=int(minutes // 60), m=int(minutes % 60), s=seconds, side=side)

    return spell


ANGLES = [
    (("longitude", "latitude"), lambda value, side: f"{value}"),
    (("LON", "LAT"), lambda value, side: f"{value}".replace(".", ",")),
    (("Lon_W", "Lat_S"), lambda value, side: f"{-value}"),
    (("longitud", "latitud"), lambda value, side: f"{-value} {side.replace('W', 'O')}"),
    (("Long", "Lat"), sexagesimal("{d}°{m}′{s:.2f}″{side}")),
    (("lng", "lat"), sexagesimal("-{d}:{m:02}:{s:05.2f}")),
    (("lon", "lat"), sexagesimal("{side} {d} {m} {s:.2f}")),
]


def aligned(table):
    return "\n".join(
        "  ".join(f"{cell:22}" for cell in row) for row in [table.columns, *table.values]
    )


TEXTS = [
    *(lambda table, sep=sep: table.to_csv(sep=sep, index=False) for sep in ",;\t| "),
    aligned,
    lambda table: json.dumps(table.to_dict("records"), ensure_ascii=False),
    lambda table: table.to_json(orient="records", lines=True),
]


def write(table, choose):
    binary = choose([None] * 8 + [pd.DataFrame.to_parquet, pd.DataFrame.to_excel])
    if binary:
        binary(table, buffer := io.BytesIO(), index=False)
        return buffer.getvalue()
    text = choose(TEXTS)(table).replace("\n", choose(["\n", "\r\n"]))
    content = text.encode(choose(["utf-8", "utf-8-sig", "utf-16"]))
    return choose([bytes, bytes, gzip.compress, bz2.compress, lzma.compress])(content)


@pytest.mark.parametrize("seed", range(40))
def test_a_random_mix_of_forms(seed, tmp_path):
    rng = np.random.default_rng(seed)

    def choose(options):
        return options[rng.integers(len(options))]

    events = invented(30, seed)
    columns = {name: events.time.dt.strftime(form) for name, form in choose(TIMES).items()}
    names, spell = choose(ANGLES)
    for name, values, side in zip(names, (events.lon, events.lat), "WS", strict=True):
        columns[name] = [spell(value, side) for value in values]
    columns["notes"] = rng.choice(["Viña del Mar", "felt, no damage", "none"], len(events))
    table = pd.DataFrame(columns)
    for index, rows in enumerate(np.array_split(table.index, choose([1, 2, 3]))):
        part = table.loc[rows, rng.permutation(table.columns)]
        (tmp_path / f"part{index}").write_bytes(write(part, choose))
    assert_same(rows_of(tmp_path / "part*"), events)
