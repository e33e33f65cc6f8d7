// Real and virtual stations on a grid of latitude and longitude. No tiles: the page fetches nothing.

import { canvas, fill, html, label, names, shape, widthOf } from "./dom.js";

const MARGIN = 44, KM_PER_DEG = 111.2;
const STEPS_DEG = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 90];

/** stations: {name, state, lat_deg, lon_deg}; virtual: {lat_deg, lon_deg}. */
export function drawMap(id, stations, virtual) {
  const placed = stations.filter((each) => each.lat_deg != null);
  if (!placed.length) return fill(id, html("p", "note", "No station has a position yet."));
  const width = widthOf(id), height = Math.min(width, 440), view = project(placed, virtual, width, height);
  const dots = shape("path", "dots c0", { d: virtual.map((each) => `M${view.x(each.lon_deg)} ${view.y(each.lat_deg)}h0`).join("") });
  const spots = placed.map(({ name, state, lat_deg: lat, lon_deg: lon }) => {
    const used = state === "in_use";
    return { x: view.x(lon), y: view.y(lat), used, words: used ? name : `${name}: ${state}`, classes: used ? "" : "tinted bad" };
  }).sort((a, b) => a.used - b.used); // those left out are named first, and drawn on top
  const marks = spots.map(({ x, y, used, words }) =>
    shape("path", used ? "mark c7" : "mark bad unused", { d: `M${x} ${y - 7}l6 11h-12z` }, shape("title", "", {}, words)));
  const drawn = [...grid(view, width, height), dots, ...marks.reverse(), ...names(spots, width)];
  fill(id, canvas(width, height, "Map of real and virtual stations", drawn));
}

/** One stray rover's station must not shrink the network to a dot: those far outside it are not framed. */
function project(stations, virtual, width, height) {
  const unwrap = (lon) => stations[0].lon_deg + ((lon - stations[0].lon_deg + 540) % 360) - 180;
  const box = (points) => [points.map((each) => each.lat_deg), points.map((each) => unwrap(each.lon_deg))]
    .map((values) => [Math.min(...values), Math.max(...values)])
    .map(([least, most]) => ({ middle: (least + most) / 2, span: Math.max(most - least, 0.05) }));
  const [lats, lons] = box(stations), reach = Math.max(lats.span, lons.span, 1);
  const near = (each) => Math.hypot(each.lat_deg - lats.middle, unwrap(each.lon_deg) - lons.middle) < 1.5 * reach;
  const [lat, lon] = box([...stations, ...virtual.filter(near)]);
  const narrow = Math.max(Math.cos((lat.middle * Math.PI) / 180), 0.05);
  const scale = Math.min((height - 2 * MARGIN) / lat.span, (width - 2 * MARGIN) / (lon.span * narrow));
  return {
    lat: lat.middle, lon: lon.middle, perLat: scale, perLon: scale * narrow,
    x: (lonDeg) => width / 2 + (unwrap(lonDeg) - lon.middle) * scale * narrow,
    y: (latDeg) => height / 2 - (latDeg - lat.middle) * scale,
  };
}

function* grid(view, width, height) {
  const ticks = (middle, pixels, perDeg) => {
    const step = STEPS_DEG.find((each) => each * perDeg > 70) ?? 90, half = (pixels / 2 - 24) / perDeg, all = [];
    for (let n = Math.ceil((middle - half) / step); n * step < middle + half; n++) all.push(n * step);
    return all;
  };
  const name = (deg, letters) => `${Math.abs(+deg.toFixed(2))}°${letters[+(deg < 0)]}`;
  for (const lat of ticks(view.lat, height, view.perLat).filter((each) => Math.abs(each) <= 90)) {
    yield shape("path", "grid", { d: `M0 ${view.y(lat)}H${width}` });
    yield label(2, view.y(lat) - 8, name(lat, "NS"), "start");
  }
  for (const lon of ticks(view.lon, width, view.perLon)) {
    yield shape("path", "grid", { d: `M${view.x(lon)} 0V${height - 16}` });
    yield label(view.x(lon), height - 7, name(((lon + 540) % 360) - 180, "EW"));
  }
  const km = Number(((90 / view.perLat) * KM_PER_DEG).toPrecision(1)), bar = (km / KM_PER_DEG) * view.perLat;
  yield shape("path", "line c7", { d: `M${width - 8} 8v4h${-bar}v-4` });
  yield label(width - 8 - bar / 2, 22, `${km} km`);
}
