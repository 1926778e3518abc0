"""Links between districts, from every kind of table, from polygons and from a street map."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.sparse.csgraph import shortest_path

from convhawkes.core.errors import InputError
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.districts.links import district_travel
from convhawkes.data.districts.read_districts import read_districts

NAMES = ["01001", "01002", "01003", "01004"]
WEEKS = pd.date_range("2020-01-06", periods=20, freq="7D")
COUNTS = pd.DataFrame(np.ones((20, 4), int), columns=NAMES).assign(date=WEEKS)
SECONDS = np.array([[0, 60, 300, 500], [90, 0, 100, 400], [310, 110, 0, 70], [520, 410, 80, 0]])
CHAIN = np.eye(4, k=1, dtype=int) + np.eye(4, k=-1, dtype=int)
APART = np.abs(np.subtract.outer(range(4), range(4)))


@pytest.fixture
def travel(tmp_path):
    def read(*tables, data=None, **roads):
        for index, table in enumerate(tables):
            text = table if isinstance(table, str) else table.to_csv(index=False)
            (tmp_path / f"{index}.csv").write_text(text)
        files = [str(tmp_path / f"{index}.csv") for index in range(len(tables))]
        values = {"roads": {"matrix": files or None, **roads}, "data": data or {}}
        settings = TrainSettings.parse({"model": {"name": "road"}, **values})
        return district_travel(read_districts(COUNTS, settings), settings)

    return read


def dense(travel, values=None):
    """With NaN for no link."""
    table = travel.matrix((travel.distances if values is None else values) + 1.0).toarray()
    return np.where(table > 0, table - 1, np.nan)


def square(values, names=NAMES):
    return pd.DataFrame(values, names, names).to_csv()


def long(values, columns=("origin", "destination", "value")):
    pairs = [(NAMES[i], NAMES[j], values[i, j]) for i, j in zip(*np.nonzero(values), strict=True)]
    return pd.DataFrame(pairs, columns=columns)


@pytest.mark.parametrize(
    "table",
    [
        square(SECONDS),
        square(SECONDS).replace(",01001", "district,01001", 1),
        square(SECONDS[::-1, ::-1], NAMES[::-1]),
        square(SECONDS, [name.lstrip("0") for name in NAMES]),
        pd.DataFrame(SECONDS, NAMES, NAMES).assign(remarks="checked").to_csv(),
        long(SECONDS),
        long(SECONDS, ("from", "to", "travel time"))[["to", "travel time", "from"]],
        long(SECONDS, ("a", "b", "c")),
        long(SECONDS, ("origin", "destination", "seconds")).assign(km=3),
    ],
)
def test_every_layout_gives_the_same_directed_times(travel, table):
    assert dense(travel(table)) == pytest.approx(SECONDS)


def test_pairs_listed_once_run_both_ways_unless_told_not_to(travel):
    upper = np.triu(SECONDS)
    assert dense(travel(long(upper))) == pytest.approx(upper + upper.T)
    assert dense(travel(square(upper.T))) == pytest.approx(upper + upper.T)
    assert np.isnan(dense(travel(long(upper), directed=True))[1, 0])
    assert dense(travel(long(SECONDS), directed=False)) == pytest.approx((SECONDS + SECONDS.T) / 2)


def test_a_one_way_ring_stays_one_way(travel):
    found = dense(travel(long(np.roll(np.eye(4), 1, 1) * 60)))
    assert found[0, 1] == 60 and np.isnan(found[1, 0])


def test_empty_infinite_and_too_long_trips_are_no_links(travel):
    seconds = SECONDS.astype(float)
    seconds[0, 1], seconds[1, 0] = np.inf, np.nan
    expected = np.where(seconds <= 400, seconds, np.nan)
    assert dense(travel(square(seconds), cutoff_seconds=400)) == pytest.approx(
        expected, nan_ok=True
    )


@pytest.mark.parametrize(
    "table",
    [
        square(CHAIN),
        square(CHAIN > 0),
        square(APART),
        square(CHAIN / CHAIN.sum(1, keepdims=True)),
        long(np.triu(CHAIN)).drop(columns="value"),
    ],
)
def test_adjacency_becomes_borders_crossed(travel, table):
    assert dense(travel(table, matrix_kind="adjacency")) == pytest.approx(shortest_path(CHAIN))


def test_only_the_nearest_are_kept_with_their_ties(travel):
    nearest = dense(travel(square(CHAIN), matrix_kind="adjacency", neighbours=1))
    assert nearest == pytest.approx(np.where(APART <= 1, APART, np.nan), nan_ok=True)
    assert len(travel(square(SECONDS), neighbours=2).targets) == 4 * 3
    assert len(travel(square(SECONDS), neighbours=0).targets) == 4


def test_dated_flows_are_added_by_bin_and_hold_until_the_next(travel):
    first, second = SECONDS + 1000 * np.eye(4), SECONDS.T + 50 * np.eye(4)
    days = {"2020-01-06": first / 2, "2020-01-08": first / 2, "2020-02-03": second}
    flows = pd.concat([long(flow).assign(date=day) for day, flow in days.items()])
    found = travel(flows, square(SECONDS), matrix_kind=["flow", "seconds"])
    effective = [(1 - np.log(f / f.sum(1)[:, None])) * (APART > 0) for f in (first, second)]
    assert dense(found) == pytest.approx(np.concatenate(effective), abs=1e-5)
    assert dense(found, found.others[:, 0]) == pytest.approx(np.r_[SECONDS, SECONDS])
    days = (WEEKS[[3, 4, 19]] - pd.Timestamp(0)).days.to_numpy()
    assert found.departures(np.eye(4)[:3], days).col.tolist() == [0, 5, 6]


def test_names_that_do_not_match_are_listed(travel, caplog):
    found = dense(travel(square(SECONDS, [*NAMES[:3], "Elsewhere"])))
    assert "not in the counts, so left out: Elsewhere" in caplog.text
    assert "In the counts but not in 0.csv: 01004" in caplog.text
    assert found[:3, :3] == pytest.approx(SECONDS[:3, :3]) and np.isnan(found[3, :3]).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (square(SECONDS, list("abcd")), r"names none of the districts \(01001"),
        (long(SECONDS).replace(dict(zip(NAMES, "abcd", strict=True))), r"no pair in 0.csv \(a, b"),
        (square(-SECONDS), "row 3, column 01001: '-90' is below 0"),
        (long(SECONDS).assign(other=1), "Name the one that holds the values seconds"),
    ],
)
def test_a_bad_table_is_refused(travel, table, message):
    with pytest.raises(InputError, match=message):
        travel(table)


def write_shapes(path, shapes, **fields):
    features = [
        {
            "type": "Feature",
            "properties": {name: values[index] for name, values in fields.items()},
            "geometry": json.loads(shapely.to_geojson(shape)),
        }
        for index, shape in enumerate(shapes)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return str(path)


def test_polygons_give_shared_borders_and_an_island_joins_the_nearest(travel, tmp_path):
    boxes = [shapely.box(west, 0, west + 0.1, 0.1) for west in (0, 0.1, 0.2001, 0.5)]
    areas = write_shapes(tmp_path / "a.geojson", boxes[::-1], name="wxyz", key=NAMES[::-1])
    assert dense(travel(data={"areas": areas})) == pytest.approx(APART)


def test_polygons_and_streets_give_travel_times(travel, tmp_path):
    boxes = [shapely.box(k / 100, 0, (k + 1) / 100, 0.01) for k in range(4)]
    street = shapely.LineString([(0.005 + k / 100, 0.005) for k in range(4)])
    areas = write_shapes(tmp_path / "a.geojson", boxes, key=NAMES)
    streets = write_shapes(tmp_path / "s.geojson", [street], maxspeed=[36])
    found = travel(data={"areas": areas}, path=streets)
    assert dense(found) == pytest.approx(APART * 111.3, rel=0.01)  # 1.113 km at 10 m/s


def test_without_any_geography_all_are_equally_near(travel, caplog):
    assert dense(travel()) == pytest.approx(1 - np.eye(4))
    assert "no district is nearer than another" in caplog.text
