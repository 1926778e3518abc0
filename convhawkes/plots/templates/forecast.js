"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const form = document.querySelector(".controls");
const rankings = [...document.querySelectorAll(".ranking")];
const bounds = L.latLngBounds(data.bounds);
const MARKED = 10; // hot spots
const OPACITY_OVER_TILES = 0.65;

const map = L.map("map", {
  crs: data.onGlobe ? L.CRS.EPSG3857 : L.CRS.Simple,
  minZoom: -40,
  zoomSnap: 0.25,
  attributionControl: false,
});
map.fitBounds(bounds, { padding: [6, 6] });
map.setMinZoom(map.getZoom() - 0.5).setMaxZoom(map.getZoom() + 7).setMaxBounds(bounds.pad(0.6));
map.getContainer().style.background = data.colours.ground;
L.control.scale({ imperial: false }).addTo(map);

// From the bottom up. Tiles have Leaflet's own pane, at 200, and so hide the land.
const panes = { land: 100, values: 300, lines: 350, events: 400 };
for (const [name, level] of Object.entries(panes)) map.createPane(name).style.zIndex = level;
for (const name of ["lines", "events"]) map.getPane(name).style.pointerEvents = "none";

// The sets are those of all events, and then as many again for each type and period.
const perType = form.querySelectorAll("[name=set]").length;
const chosen = () => data.sets[perType * form.elements.type.selectedIndex + +form.elements.set.value];

/** Text from the user's files goes into the page only through here, never as HTML. */
function element(tag, text = "") {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function colour(set, row) {
  const layer = form.elements.layer.value;
  const { breaks, colours } = set.shades[layer];
  return colours[breaks.filter((edge) => set.values[layer][row] >= edge).length];
}

// The backdrop

function lines(points, color, weight, more = {}) {
  const style = { color, weight, interactive: false, pane: "lines", ...more };
  return L.polyline(points, style);
}

const land = { fillColor: data.colours.land, fillOpacity: 1, stroke: false, interactive: false };
if (data.shores.length) L.polygon(data.shores, { ...land, pane: "land" }).addTo(map);
const backdrop = L.layerGroup([
  lines(data.shores, data.colours.shore, 1),
  lines(data.states, data.colours.border, 0.5),
  lines(data.borders, data.colours.border, 1.2),
  lines(data.streets, data.colours.street, 0.5, { opacity: 0.7 }),
]);
lines(data.region, data.colours.border, 1, { dashArray: "3 4" }).addTo(map);

const dot = { radius: 2.5, color: "white", weight: 0.7, fillColor: "#111", fillOpacity: 0.85 };
const canvas = L.canvas({ pane: "events" });
const events = L.layerGroup(
  data.events.map((at) => L.circleMarker(at, { ...dot, renderer: canvas, interactive: false })),
);

const tiles = L.tileLayer(data.tiles ?? "", { maxNativeZoom: 19, maxZoom: 40 });
const tileCredit = L.control.attribution({ prefix: element("span", data.tileCredit).outerHTML });
tiles.on("tileerror", () => (document.getElementById("no-tiles").hidden = false));

// The values: a grid is painted for the view at hand, and other places are Leaflet's own shapes.

/** The row of the pixel under a point, by interpolation in the lattice; -1 if there is none. */
function pixelAt(set, lat, lng) {
  const { row, column, shape } = set.grid;
  const [[south, west], [north, east]] = data.bounds;
  const u = ((row.length - 1) * (lat - south)) / (north - south);
  const v = ((row.length - 1) * (lng - west)) / (east - west);
  if (!(Math.min(u, v) >= 0 && Math.max(u, v) < row.length - 1)) return -1;
  const [i, j] = [Math.floor(u), Math.floor(v)];
  const along = (line) => line[j] + (v - j) * (line[j + 1] - line[j]);
  const between = (z) => Math.floor(along(z[i]) + (u - i) * (along(z[i + 1]) - along(z[i])));
  const [y, x] = [between(row), between(column)];
  return y >= 0 && y < shape[0] && x >= 0 && x < shape[1] ? set.rowOf[y * shape[1] + x] : -1;
}

function paintedGrid(set) {
  const size = map.getSize();
  const picture = Object.assign(element("canvas"), { width: size.x, height: size.y });
  const pen = picture.getContext("2d");
  const fills = set.pixels.map((_, row) => colour(set, row));
  const point = (x, y) => map.containerPointToLatLng([x, y]);
  const lngs = Array.from({ length: size.x }, (_, x) => point(x + 0.5, 0).lng);
  for (let y = 0; y < size.y; y++) {
    const lat = point(0, y + 0.5).lat;
    const line = lngs.map((lng) => fills[pixelAt(set, lat, lng)]);
    for (let x = 0, from = 0; x < size.x; x++) {
      if (line[x] === line[x + 1]) continue;
      pen.fillStyle = line[x] ?? "transparent";
      pen.fillRect(from, y, x + 1 - from, 1);
      from = x + 1;
    }
  }
  const view = L.latLngBounds(point(0, 0), point(size.x, size.y));
  return [L.svgOverlay(picture, view, { pane: "values", className: "values" })];
}

function shadedShapes(set) {
  return set.at.flatMap((at, row) => {
    if (!at) return [];
    const fill = { fillColor: colour(set, row), fillOpacity: 1 };
    const style = { ...fill, color: data.colours.border, weight: 0.8, pane: "values" };
    const shape = set.rings[row].length
      ? L.polygon(set.rings[row], style)
      : L.circleMarker(at, { ...style, radius: 11 });
    shape.on("mousemove click", (event) => tell(row, event.latlng));
    return shape.on("mouseout", () => tell(-1));
  });
}

const values = L.layerGroup().addTo(map);
function drawValues() {
  const set = chosen();
  values.clearLayers();
  for (const layer of set.grid ? paintedGrid(set) : shadedShapes(set)) values.addLayer(layer);
}

function drawKey() {
  const layer = form.querySelector("[name=layer]:checked");
  const { colours, labels } = chosen().shades[layer.value];
  const bar = element("div");
  colours.forEach((background, index) => {
    const swatch = bar.appendChild(element("i"));
    swatch.style.background = background;
    swatch.dataset.from = labels[index - 1] ?? "";
  });
  const title = element("span", `${layer.parentNode.textContent} in each ${chosen().each}`);
  document.getElementById("key").replaceChildren(title, bar);
}

// Names: each is shown only if it is clear of those before it.

const names = L.layerGroup().addTo(map);
function drawNames() {
  const set = chosen();
  const size = map.getSize();
  const taken = [L.bounds([0, 0], [50, 80]), L.bounds([0, size.y - 30], [120, size.y])];
  function show(at, text, className, box) {
    const { x, y } = map.latLngToContainerPoint(at);
    const room = L.bounds([x + box[0], y + box[1]], [x + box[2], y + box[3]]);
    if (!L.bounds([0, 0], size).contains(room) || taken.some((b) => b.overlaps(room))) return false;
    taken.push(room);
    const icon = L.divIcon({ html: element("span", text), className, iconSize: [0, 0] });
    return names.addLayer(L.marker(at, { icon, interactive: false, keyboard: false }));
  }
  /** A hot spot shows its rank, and its town too if that has room on either side. */
  const marked = new Set();
  function mark(at, rank, name) {
    const wide = 6.6 * name.length + 26;
    const town = data.towns.names.includes(name);
    const left = town && show(at, `${rank} ${name}`, "rank", [-wide, -19, -3, -3]);
    const right = town && !left && show(at, `${rank} ${name}`, "rank east", [3, -19, wide, -3]);
    if (left || right) marked.add(name);
    else show(at, rank, "rank", [-20, -19, -3, -3]);
  }
  names.clearLayers();
  set.at.slice(0, set.grid ? MARKED : undefined).forEach((at, row) => {
    const half = 3.6 * set.names[row].length;
    if (set.grid) mark(at, row + 1, set.spots[row]);
    else if (at) show(at, set.names[row], "area", [-half, -8, half, 8]);
  });
  let left = form.elements.tiles.checked ? 0 : (size.x * size.y) / 16000;
  data.towns.names.forEach((name, town) => {
    const box = [-3, -9, 6.2 * name.length + 14, 12];
    if (left > 0 && !marked.has(name) && show(data.towns.at[town], name, "town", box)) left--;
  });
}

// Values under the pointer

const tip = L.tooltip({ direction: "auto", offset: [10, 0], opacity: 1 });
function tell(row, at) {
  if (row < 0) return tip.close();
  const set = chosen();
  const value = (column) => set.values[column][row];
  const shown = (column) => value(column).toLocaleString("en", { maximumSignificantDigits: 9 });
  const chance = value("probability");
  const percent = `${Math.round(100 * chance)}%`;
  const facts = [
    `Expected: ${shown("mean")} (${shown("q05")} to ${shown("q95")})`,
    `Chance of any: ${chance > 0.99 ? "over 99%" : chance < 0.01 ? "under 1%" : percent}`,
    value("recent") !== null && `Last ${set.period}: ${shown("recent")}`,
    value("usual") !== null && `Usual: ${shown("usual")}`,
    value("change") !== null && `Change: ${value("change") > 0 ? "+" : ""}${shown("change")}`,
  ];
  const content = element("div");
  content.append(element("b", set.names[row]), element("div", facts.filter(Boolean).join("\n")));
  tip.setLatLng(at).setContent(content).openOn(map);
}

function visit(row) {
  const at = chosen().at[row];
  if (!at) return;
  const zoom = Math.max(map.getZoom(), map.getMinZoom() + (chosen().grid ? 2.5 : 0));
  map.setView(at, zoom, { animate: false }).getContainer().scrollIntoView({ block: "nearest" });
  tell(chosen().peaks?.[row] ?? row, at);
}

function redraw() {
  const online = form.elements.tiles.checked;
  const toggle = (layer, on) => (on ? layer.addTo(map) : layer.remove());
  toggle(tiles, online);
  toggle(tileCredit, online);
  toggle(backdrop, !online);
  toggle(events, form.elements.events.checked);
  map.getPane("values").style.opacity = online ? OPACITY_OVER_TILES : 1;
  document.getElementById("no-tiles").hidden ||= !online;
  rankings.forEach((table, index) => (table.hidden = data.sets[index] !== chosen()));
  tell(-1);
  drawValues();
  drawKey();
  drawNames();
}

for (const set of data.sets.filter((set) => set.grid)) {
  set.rowOf = new Int32Array(set.grid.shape[0] * set.grid.shape[1]).fill(-1);
  set.pixels.forEach((pixel, row) => (set.rowOf[pixel] = row));
  set.names ??= set.pixels.map((pixel) => data.sets[0].names[data.sets[0].rowOf[pixel]]);
}
for (const row of document.querySelectorAll(".ranking tbody tr")) {
  row.addEventListener("click", () => visit(row.sectionRowIndex));
  row.addEventListener("keydown", (event) => event.key === "Enter" && row.click());
}
map.on("mousemove click", ({ latlng }) => {
  if (chosen().grid) tell(pixelAt(chosen(), latlng.lat, latlng.lng), latlng);
});
map.on("mouseout", () => tell(-1));
map.on("moveend", () => {
  if (chosen().grid) drawValues();
  drawNames();
});
form.addEventListener("change", redraw);
redraw();
