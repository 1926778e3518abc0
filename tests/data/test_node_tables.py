import gzip
import json
import zipfile

import pandas as pd
import pytest

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.regions.node_tables import match_names, read_costs, read_links

NODES, COSTS = ("Jesús", "7", "West LA"), [1.5, 2000, 0]
CLEAN = "node,cost\nJesús,1.5\n7,2000\nWest LA,0\n"
FRAME = pd.DataFrame({"node": NODES, "cost": COSTS})

TEXTS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "pipes": CLEAN.replace(",", "|").encode(),
    "decimal commas": "node;cost\nJesús;1,5\n7;2.000,0\nWest LA;0\n".encode(),
    "quoted decimal commas": 'node,cost\nJesús,"1,5"\n7,2000\nWest LA,0\n'.encode(),
    "money": 'node,cost\nJesús,$1.50\n7,"$2,000.00"\nWest LA,$0.00\n'.encode(),
    "padded": " Node , COST \n Jesús , 1.5\n 7 , 2000 \nWest LA ,0\n".encode(),
    "trailing separator": CLEAN.replace("\n", ",\n").encode(),
    "titles and empty rows": ("Patrol costs, 2024\n\n" + CLEAN.replace("\n7", "\n\n,\n7")).encode(),
    "one-cell title": ("Patrol costs\n" + CLEAN).encode(),
    "tags": CLEAN.replace("cost\n", "cost\n#adm1+name,#value\n").encode(),
    "own name for nodes": CLEAN.replace("node", "Distrito policía").encode(),
    "own name for costs": CLEAN.replace("cost", "Coût (k€)").encode(),
    "reordered, respelled, wider": b"cost,note,Area Name\n0,,WEST LA\n2000,x,007\n1.5,,jesus\n",
    "a repeated row": (CLEAN + "7,2000\n").encode(),
}


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("costs.csv", CLEAN)


def as_features(path):
    point = {"type": "Point", "coordinates": [1, 2]}
    features = [
        {"type": "Feature", "properties": row, "geometry": point}
        for row in FRAME.to_dict("records")
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def as_layer(path):
    import pyogrio

    as_features(path.with_suffix(".geojson"))
    meta, _, shapes, fields = pyogrio.raw.read(path.with_suffix(".geojson"))
    pyogrio.raw.write(path, shapes, fields, meta["fields"], geometry_type="Point", crs="EPSG:4326")


WRITERS = {
    "csv.gz": lambda path: path.write_bytes(gzip.compress(CLEAN.encode())),
    "zip": zipped,
    "tsv": lambda path: FRAME.to_csv(path, sep="\t", index=False),
    "xlsx": lambda path: FRAME.assign(node=["Jesús", 7, "West LA"]).to_excel(path, startrow=2),
    "parquet": FRAME.to_parquet,
    "geojson": as_features,
    "gpkg": as_layer,
    "shp": as_layer,
}


def costs_in(tmp_path, content, **data):
    (tmp_path / "costs.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return read_costs(str(tmp_path / "costs.csv"), NODES, DataSettings(**data), Limits()).tolist()


@pytest.mark.parametrize("form", TEXTS)
def test_costs_in_any_spelling(tmp_path, form):
    assert costs_in(tmp_path, TEXTS[form]) == COSTS


@pytest.mark.parametrize("suffix", WRITERS)
def test_costs_in_any_format(tmp_path, suffix):
    path = tmp_path / f"coûts (2024).{suffix}"
    WRITERS[suffix](path)
    assert read_costs(str(path), NODES, DataSettings(), Limits()).tolist() == COSTS


def test_an_ambiguous_comma_is_refused_until_settled(tmp_path):
    text = 'node,cost\nJesús,"1,500"\n7,"2,000"\nWest LA,0\n'
    with pytest.raises(InputError, match=r"data\.decimal"):
        costs_in(tmp_path, text)
    assert costs_in(tmp_path, text, decimal="point") == [1500, 2000, 0]
    assert costs_in(tmp_path, text, decimal="comma") == [1.5, 2, 0]


def test_rows_for_other_nodes_are_counted(tmp_path, caplog):
    assert costs_in(tmp_path, CLEAN + "Harbor,4\n") == COSTS
    assert "left out: 1" in caplog.text and "Harbor" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("2000", "-3"), "row 3, column cost: '-3' is not a cost"),
        (CLEAN.replace("2000", ""), "row 3, column cost"),
        (CLEAN.replace("2000", "high"), "row 3, column cost: 'high' is not a number"),
        (CLEAN + "7,5\n", "row 5, column node: '7' already has another cost"),
        (CLEAN.replace("7,2000\n", ""), "no cost for 1 of the nodes: 7"),
        (CLEAN.replace("node,cost\n", ""), "header"),
        ("node,cost\n", "no cost for 3"),
    ],
)
def test_faulty_costs_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        costs_in(tmp_path, text)


def test_names_that_differ_only_in_spelling_must_match_exactly():
    nodes = ["ab", "AB", "1.1", "11", "A-1", "+", "-"]
    assert match_names(["AB", "Ab", "1.10", "011", "a 1", "*"], nodes).tolist() == [
        1,
        -1,
        2,
        3,
        4,
        -1,
    ]


def test_a_link_to_an_unknown_node_is_refused(tmp_path):
    (tmp_path / "links.csv").write_text("source,target\n7,West LA\n7,Wets LA\n")
    with pytest.raises(InputError, match=r"row 3, column target.*Did you mean West LA"):
        read_links(str(tmp_path / "links.csv"), NODES, DataSettings(), Limits())
