"""Context, names, colours and fonts."""

import io
import logging
import warnings

import numpy as np
import pytest
import shapely
from matplotlib.path import Path

from convhawkes.data.records.projection import LONLAT, Projection
from convhawkes.data.regions import towns
from convhawkes.plots import fonts
from convhawkes.plots.context import Context
from convhawkes.plots.html_report import Finding, Section, write_report
from convhawkes.plots.placing import Label, arranged
from convhawkes.plots.shades import CLEAR, HEAT, Shades
from convhawkes.plots.style import panels, write_png


@pytest.mark.parametrize(
    ("box", "town", "at", "land", "water"),
    [
        ((35, 32, 42, 37), "Damascus", (36.29, 33.51), (38, 35), (35, 35)),
        ((176, -20, 182, -15), "Suva", (178.43, -18.14), (178, -17.8), (-179.5, -19)),
        ((-89, 41, -86, 43), "Chicago", (-87.65, 41.85), (-88, 42), (-87, 42.4)),
    ],
)
def test_the_context_lies_where_it_should(box, town, at, land, water):
    plane = Projection.around(box, LONLAT)
    (west, east), (south, north) = plane.to_km(box[::2], box[1::2])
    context = Context.around((west, south, east, north), plane)

    def on_land(place):
        return sum(Path(ring).contains_point(plane.to_km(*place)) for ring in context.shores) % 2

    assert on_land(land) and not on_land(water)
    here = np.array(plane.to_km(*at))
    assert context.towns.describe(here[None], 3, side=100) == [town]


def test_places_are_named_by_the_largest_town_at_hand_or_else_from_the_nearest():
    near = towns.Towns(
        np.array(["City", "Suburb"], object), np.array([[0.0, 0], [2, 0]]), np.zeros(2)
    )
    places = np.array([[1.9, 0], [11, 9], [0, -5]])
    assert near.describe(places, 3, 100) == ["City", "13 km NE of Suburb", "5 km S of City"]
    assert near.describe(np.array([[1.4, 0]]), 0.2, 100) == ["0.6 km W of Suburb"]


def test_required_names_are_all_shown_and_none_covers_another():
    rng = np.random.default_rng(0)
    places = np.r_[rng.uniform(0, 300, (80, 2)), rng.normal(150, 3, (8, 2))]
    labels = [Label(place, "", required=index >= 80) for index, place in enumerate(places)]
    sizes = np.tile([30.0, 8], (88, 1))
    shown = dict(arranged(labels, places, sizes, (0, 0, 300, 300), []))
    assert set(range(80, 88)) < set(shown)
    boxes = [
        shapely.box(*(centre - (15, 4)), *(centre + np.array([15, 4]))) for centre in shown.values()
    ]
    assert shapely.union_all(boxes).area == pytest.approx(240 * len(boxes))
    assert shapely.box(0, 0, 300, 300).covers(shapely.union_all(boxes))


def test_a_busy_city_is_mostly_pale_and_a_flat_background_is_clear():
    rng = np.random.default_rng(0)

    def colours(values):
        shades = Shades.of_peaks(values)
        return np.array(shades.colours)[np.digitize(values, shades.breaks)]

    city = colours(rng.gamma(4, 1, 5000))
    assert (city == CLEAR).mean() > 0.5 and 0 < np.isin(city, HEAT[4:]).mean() < 0.1
    quakes = colours(np.r_[rng.normal(0.0014, 1e-5, 5000), rng.exponential(0.1, 100)])
    assert (quakes[:5000] == CLEAR).all() and HEAT[-1] in quakes
    assert set(colours(np.full(100, 7.0))) == {HEAT[0]}


def test_japanese_is_drawn_and_an_unknown_script_is_reported_once(caplog, monkeypatch):
    def drawn(name):
        figure, (axes,) = panels(size=(2, 1))
        axes.set_yticks([0.5], [name], fontweight="bold")
        write_png(figure, picture := io.BytesIO())
        return picture.getvalue()

    monkeypatch.setattr(fonts, "_installed", list)
    fonts._warn_once.cache_clear()
    with warnings.catch_warnings(), caplog.at_level(logging.WARNING):
        warnings.simplefilter("error")
        assert drawn("新宿区") != drawn("渋谷区")  # boxes would be alike
        assert not caplog.records
        drawn("\U00012000\U00012001")
    assert ["Install a font" in record.message for record in caplog.records] == [True]


def test_a_report_opens_with_its_verdict_and_explains_a_term_once(tmp_path):
    sections = [Section("First", "Damping is assumed."), Section("Second", "So is <b>damping.")]
    write_report(tmp_path / "a.html", "Title", sections, [Finding(False, "Too high.", "By 19%.")])
    page = (tmp_path / "a.html").read_text()
    order = [page.index(text) for text in ("Too high.", "First", "<dt>damping", "Second")]
    assert order == sorted(order) and page.count("<dt>") == 1 and "<b>" not in page
