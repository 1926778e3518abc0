"""forecast.html in headless Chromium."""

import io
import os
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image
from playwright.sync_api import expect, sync_playwright

import convhawkes
from tests.families.point import test_kinds
from tests.toys import syria, write_polygons

KEPT = Path(__file__).parents[1] / "checkpoints" / "format_1"
MARKUP = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    found = [*filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))]
    if not found:
        stop = pytest.fail if os.environ.get("CONVHAWKES_REQUIRE_BROWSER") else pytest.skip
        stop("Chromium is not on PATH. Install it to test forecast.html.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found[0])


@pytest.fixture
def visit(browser):
    """Open a page, and return it with its list of requests. An error on it fails the test."""
    errors = []
    with browser.new_context() as context:

        def open_page(path, width):
            page = context.new_page()
            page.set_viewport_size({"width": width, "height": 1100})
            requests = []
            page.on("request", lambda request: requests.append(request.url))
            page.on("pageerror", errors.append)
            page.on("console", lambda note: note.type == "error" and errors.append(note.text))
            page.goto(path.as_uri())
            assert requests.pop(0) == path.as_uri()
            return page, requests

        yield open_page
    assert errors == []


@pytest.fixture
def tile_server():
    """Name it before `visit`, so that it outlives the page."""
    asked = []
    Image.new("RGB", (256, 256), "grey").save(tile := io.BytesIO(), "png")

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Length", str(len(tile.getvalue())))
            self.end_headers()
            self.wfile.write(tile.getvalue())

        def log_message(self, *words):
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 100  # a map asks for all its tiles at once

    with Server(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", asked
        server.shutdown()


def hover(page, north, east):
    """Point at a place in the map's own coordinates, and return the tooltip."""
    x, y = page.evaluate("at => Object.values(map.latLngToContainerPoint(at))", [north, east])
    page.locator("#map").hover(position={"x": x, "y": y})
    return page.locator(".leaflet-tooltip").last


def painted(page):
    return page.locator("canvas.values").evaluate("canvas => canvas.toDataURL()")


def test_a_country_is_explored_offline_until_tiles_are_asked_for(cli, tile_server, visit, tmp_path):
    host, asked = tile_server
    convhawkes.save(syria()[1], tmp_path / "model.ckpt")
    shapes = shapely.box(36, 35.5, 37, 36.5), shapely.box(37, 35.5, 37.8, 36.5)
    write_polygons(tmp_path / "areas.geojson", [{"name": MARKUP}, {"name": "東"}], shapes)
    words = f"areas={tmp_path}/areas.geojson", f"tiles.url={host}{{z}}/{{x}}/{{y}}.png"
    cli("forecast", f"checkpoint={tmp_path}/model.ckpt", "horizon=7", *words, f"out={tmp_path}")
    pixels, areas = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("forecast", "areas"))
    page, requests = visit(tmp_path / "forecast.html", 1300)

    expect(page.locator("#total")).to_have_text(f"{pixels['mean'].sum():.3g}")
    expect(page.locator(".warning:visible").last).to_contain_text("lie in no area")
    expect(page.locator("footer")).to_contain_text("GeoNames")
    expect(page.locator(".town", has_text="Latakia")).to_have_count(1)
    expect(page.locator(".ranking:visible tbody .name")).to_have_text([MARKUP, "東"])
    expect(hover(page, 35.7, 36.2)).to_contain_text(f"{MARKUP}Expected: {areas['mean'][0]:.3g} (")

    page.get_by_label("By pixel").check()
    for row in pixels.iloc[[0, 1, 40]].itertuples():
        tip = hover(page, row.y, row.x)
        expect(tip).to_contain_text(row.place)
        expect(tip).to_contain_text(f"Expected: {row.mean:.3g} ({row.q05} to {row.q95})")
    pictures = {painted(page)}
    for layer in ("Chance of any", "Change from usual"):
        page.get_by_label(layer).check()
        expect(page.locator("#key")).to_contain_text(layer)
        pictures.add(painted(page))
    assert len(pictures) == 3

    zoom = page.evaluate("map.getZoom()")
    page.locator(".ranking:visible tbody tr").first.click()
    assert page.evaluate("map.getZoom()") > zoom
    centre = page.evaluate("map.getCenter().lng")
    assert centre == pytest.approx(pixels["x"][0], abs=0.01)
    names = page.locator(".ranking:visible tbody .name").all_inner_texts()
    assert names[0].startswith("Idlib") and len(set(names)) == len(names)
    page.drag_and_drop("#map", "#map", target_position={"x": 100, "y": 200}, steps=3)
    assert page.evaluate("map.getCenter().lng") > centre + 0.05

    assert requests == asked == []
    with page.expect_response(lambda response: response.ok):
        page.get_by_label("Street map").check()
    page.wait_for_function("() => !tiles.isLoading()")
    assert asked and all(url.startswith(host) for url in requests)


def test_planar_roads_fit_a_phone(cli, visit, tmp_path):
    cli("forecast", f"checkpoint={KEPT}/road.ckpt", "horizon=7", "paths=50", f"out={tmp_path}")
    top = pd.read_csv(tmp_path / "forecast.csv").iloc[0]
    page, requests = visit(tmp_path / "forecast.html", 360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator(".ranking").evaluate("table => table.scrollWidth <= table.clientWidth")
    expect(hover(page, 1000 * top["y"], 1000 * top["x"])).to_contain_text(f"{top['mean']:.3g} (")
    expect(page.get_by_label("Street map")).to_be_hidden()
    expect(page.get_by_label("Recent events")).to_be_visible()
    assert requests == []


def test_the_places_of_events_can_be_kept_out(cli, tmp_path):
    events, model = syria()
    convhawkes.save(model, tmp_path / "model.ckpt")
    latest = events.loc[events["time"].idxmax()]
    place = f"[{round(latest['lat'], 5)},{round(latest['lon'], 5)}]"
    for show in (True, False):
        words = "horizon=7", "paths=5", f"show_events={show}", f"out={tmp_path}/{show}"
        cli("forecast", f"checkpoint={tmp_path}/model.ckpt", *words)
        assert (place in (tmp_path / f"{show}/forecast.html").read_text()) == show


def test_choosing_a_type_shows_its_own_ranking(visit, tmp_path):
    table = test_kinds.planted(np.random.default_rng(0), (400, 400), np.eye(2) / 5)
    table = table[(table.kind == "wild") == (table.x < 30)].replace({"farm": MARKUP})
    test_kinds.fitted(table).forecast(30, areas=test_kinds.HALVES, paths=20).write(tmp_path)
    page, _ = visit(tmp_path / "forecast.html", 1200)
    expect(page.locator(".types tbody tr")).to_have_count(2)
    for name, half in (("wild", "west"), (MARKUP, "east")):
        page.select_option("[name=type]", label=name)
        expect(page.locator(".ranking:visible tbody .name").first).to_have_text(half)


def test_each_period_has_its_own_map_and_ranking(visit, tmp_path):
    forecast = syria()[1].forecast("3W", step="1W", paths=100)
    forecast.write(tmp_path, title=MARKUP, noun="raids")
    page, _ = visit(tmp_path / "forecast.html", 360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator(".lead")).to_contain_text("raids expected")
    expect(page.locator(".periods div")).to_have_count(3)
    expect(page.locator("#reason")).to_contain_text("usual")
    whole = float(page.locator(".ranking:visible td:nth-child(3)").first.inner_text())
    weeks = []
    for start in ("2020-07-19", "2020-07-26", "2020-08-02"):
        page.select_option("[name=type]", label=f"From {start}")
        weeks.append(float(page.locator(".ranking:visible td:nth-child(3)").first.inner_text()))
        expect(hover(page, 35.93, 36.63)).to_contain_text("IdlibExpected")
    assert sum(weeks) == pytest.approx(whole, rel=0.15)
