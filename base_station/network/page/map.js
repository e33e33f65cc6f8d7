// Stations and rovers on a grid of latitude and longitude. No tiles: the page fetches nothing.

const MARGIN = 44, KM_PER_DEG = 111.2, MOST_NAMES = 40;
const STEPS_DEG = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 90];

/** stations: {name, state, lat_deg, lon_deg}; rovers: {lat_deg, lon_deg}. */
export function drawMap(id, stations, rovers) {
  const holder = document.getElementById(id), placed = stations.filter((each) => each.lat_deg != null);
  if (!placed.length) return holder.replaceChildren("No station has a position yet.");
  const width = Math.max(holder.clientWidth, 200), height = Math.min(width, 440);
  const view = project(placed, rovers, width, height);
  const svg = add(null, "svg", { width, height, role: "img", "aria-label": "Map of stations and rovers" });
  drawGrid(svg, view, width, height);
  const dots = rovers.map((each) => `M${view.x(each.lon_deg)} ${view.y(each.lat_deg)}h0`);
  add(svg, "path", { class: "dots c0", d: dots.join("") }).style.strokeWidth = rovers.length > 100 ? 4 : 8;
  for (const { name, state, lat_deg: lat, lon_deg: lon } of placed) {
    const x = view.x(lon), y = view.y(lat), used = state === "in_use";
    const mark = add(svg, "path", { class: used ? "mark good" : "mark bad unused", d: `M${x} ${y - 7}l6 11h-12z` });
    add(mark, "title", {}, name);
    if (!used || placed.length <= MOST_NAMES) add(svg, "text", { x, y: y + 14 }, used ? name : `${name}: ${state}`);
  }
  holder.replaceChildren(svg);
}

/** One stray rover must not shrink the network to a dot: those far outside it are not framed. */
function project(stations, rovers, width, height) {
  const unwrap = (lon) => stations[0].lon_deg + ((lon - stations[0].lon_deg + 540) % 360) - 180;
  const box = (points) => [points.map((each) => each.lat_deg), points.map((each) => unwrap(each.lon_deg))]
    .map((values) => [Math.min(...values), Math.max(...values)])
    .map(([least, most]) => ({ middle: (least + most) / 2, span: Math.max(most - least, 0.05) }));
  const [lats, lons] = box(stations), reach = Math.max(lats.span, lons.span, 1);
  const near = (each) => Math.hypot(each.lat_deg - lats.middle, unwrap(each.lon_deg) - lons.middle) < 1.5 * reach;
  const [lat, lon] = box([...stations, ...rovers.filter(near)]);
  const narrow = Math.max(Math.cos((lat.middle * Math.PI) / 180), 0.05);
  const scale = Math.min((height - 2 * MARGIN) / lat.span, (width - 2 * MARGIN) / (lon.span * narrow));
  return {
    lat: lat.middle, lon: lon.middle, perLat: scale, perLon: scale * narrow,
    x: (lonDeg) => width / 2 + (unwrap(lonDeg) - lon.middle) * scale * narrow,
    y: (latDeg) => height / 2 - (latDeg - lat.middle) * scale,
  };
}

function drawGrid(svg, view, width, height) {
  const ticks = (middle, pixels, perDeg) => {
    const step = STEPS_DEG.find((each) => each * perDeg > 70) ?? 90, half = (pixels / 2 - 24) / perDeg, all = [];
    for (let n = Math.ceil((middle - half) / step); n * step < middle + half; n++) all.push(n * step);
    return all;
  };
  const name = (deg, letters) => `${Math.abs(+deg.toFixed(2))}°${letters[+(deg < 0)]}`;
  for (const lat of ticks(view.lat, height, view.perLat).filter((each) => Math.abs(each) <= 90)) {
    add(svg, "path", { class: "grid", d: `M0 ${view.y(lat)}H${width}` });
    add(svg, "text", { class: "start", x: 2, y: view.y(lat) - 8 }, name(lat, "NS"));
  }
  for (const lon of ticks(view.lon, width, view.perLon)) {
    add(svg, "path", { class: "grid", d: `M${view.x(lon)} 0V${height - 16}` });
    add(svg, "text", { x: view.x(lon), y: height - 7 }, name(((lon + 540) % 360) - 180, "EW"));
  }
  const km = Number(((90 / view.perLat) * KM_PER_DEG).toPrecision(1)), bar = (km / KM_PER_DEG) * view.perLat;
  add(svg, "path", { class: "line c7", d: `M${width - 8} 8v4h${-bar}v-4` });
  add(svg, "text", { x: width - 8 - bar / 2, y: 22 }, `${km} km`);
}

function add(parent, tag, attributes, ...words) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach((pair) => element.setAttribute(...pair));
  element.append(...words);
  parent?.append(element);
  return element;
}
