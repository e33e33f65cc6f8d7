// The track in metres, coloured by quality. No tiles: the page needs no internet.

import { canvas, fill, html, label, names, shape, widthOf } from "./dom.js";
import { distance, duration, extent, niceStep } from "./kit.js";

/** By the rover's numbers for quality. */
export const QUALITIES = [
  { key: "none" },
  { key: "single", name: "Standalone", colour: "c1" },
  { key: "dgps", name: "DGPS", colour: "c3" },
  { key: "float", name: "DGPS float", colour: "c0" },
  { key: "fixed", name: "DGPS fixed", colour: "c2" },
];
const MARGIN = 34, LEAST_SPAN_M = 2;

/** The last fix is at the origin. `lostS` says how long ago that was, if it is not the present one. */
export function drawTrack(id, { east_north_m: places, quality }, points, lostS) {
  if (!places.length) return fill(id, html("p", "note", "No fix yet."));
  const width = widthOf(id), height = Math.min(width, 420);
  const [east, north] = [0, 1].map((axis) => extent(places.map((place) => place[axis])));
  const scale = Math.min(...[[width, east], [height, north]].map(([pixels, [least, most]]) =>
    (pixels - 2 * MARGIN) / Math.max(most - least, LEAST_SPAN_M)));
  const at = ([eastM, northM]) => ({
    x: +(width / 2 + (eastM - (east[0] + east[1]) / 2) * scale).toFixed(1),
    y: +(height / 2 - (northM - (north[0] + north[1]) / 2) * scale).toFixed(1),
  });
  const steps = QUALITIES.map(() => []);
  places.forEach((place, index) => {
    const from = at(quality[index - 1] ? places[index - 1] : place), to = at(place);
    steps[quality[index]].push(`M${from.x} ${from.y}L${to.x} ${to.y}`);
  });
  const drawn = QUALITIES.map((each, index) => ({ ...each, d: steps[index].join("") })).filter(({ name, d }) => name && d);
  const spots = points.map(({ name, east_north_m: place }) => ({ ...at(place), words: name }))
    .filter(({ x, y }) => x > 0 && x < width && y > 0 && y < height).reverse();
  const here = { ...at([0, 0]), words: `last fix, ${duration(lostS)} ago`, classes: "tinted bad" };
  const barM = niceStep(width / 8 / scale), bar = barM * scale;
  fill(id, canvas(width, height, "Track", [
    ...drawn.map(({ colour, d }) => shape("path", `line route ${colour}`, { d })),
    shape("circle", lostS == null ? "here" : "here bad", { cx: here.x, cy: here.y, r: 8 }),
    ...spots.map(({ x, y }) => shape("path", "mark point c5", { d: `M${x} ${y - 4}l4 4l-4 4l-4 -4z` })),
    ...names(lostS == null ? spots : [here, ...spots], width),
    shape("path", "line scale c7", { d: `M4 ${height - 10}v6h${bar}v-6` }),
    label(4 + bar / 2, height - 14, distance(barM).replace(/\.0+ /, " "), "halo"),
  ]), html("div", "legend", ...drawn.map(({ name, colour }) => html("span", colour, name.replace("DGPS f", "f")))));
}
