// Each drawing function takes the id of an element and redraws what it holds. Values only ever
// become text nodes or numbers, never markup. null means unknown. A tone is good, warn or bad.

import { byId, canvas, fill, html, label, shape, widthOf } from "./dom.js";

const SYSTEMS = { G: "GPS", R: "GLONASS", E: "Galileo", C: "BeiDou", J: "QZSS" };
const COLOURS = 8;
const NAME_COLUMNS = 3, NAME_WIDTH = 26, NAME_HEIGHT = 11;
const SKY_MARK = 8.5, LEAST_BAR_PITCH = 12;
const ANSWER_MS = 3000, NOW_S = 5;
const NOTHING = "Nothing to show.";

/** Call `render(status)` each period and on resizing; it returns the {value, tone} of the header.
    While the service is silent, `render` gets the last answer grown older, with `silent_s` set. */
export function poll(render, periodMs = 1000) {
  let last = null, answeredMs = Date.now(), silent = false;
  function draw() {
    const silentS = (Date.now() - answeredMs) / 1000;
    document.body.classList.toggle("silent", silent);
    const state = last && render(silent ? { ...aged(last, silentS), healthy: false, silent_s: silentS } : last);
    const { value, tone } = silent ? { value: `The service does not answer (for ${duration(silentS)})`, tone: "bad" } : state;
    text("pulse", value, tone);
    document.querySelector("main").classList.toggle("stale", silent);
    if (silent) document.querySelectorAll("main .good").forEach((each) => each.classList.remove("good"));
  }
  async function ask() {
    try {
      last = await (await fetch("status.json", { signal: AbortSignal.timeout(ANSWER_MS) })).json();
      [answeredMs, silent] = [Date.now(), false];
    } catch {
      silent = true;
    }
    setTimeout(ask, periodMs);
    draw();
  }
  // A phone that wakes must not show what was true when it fell asleep.
  addEventListener("visibilitychange", () => {
    if (Date.now() - answeredMs < periodMs + ANSWER_MS) return;
    silent = true;
    draw();
  });
  addEventListener("resize", () => last && draw());
  ask();
}

/** The state of a service that does not answer, or else null. */
export function silence({ silent_s: silentS }) {
  return silentS == null ? null : { value: "No answer", tone: "bad", note: `for ${duration(silentS)}` };
}

/** With the minus sign of a keyboard, so that it can be pasted into a config, and never −0. */
export function number(value, decimals = 0, unit = "") {
  return value == null ? "–" : `${value.toFixed(decimals).replace(/^-(?=[0.]+$)/, "")} ${unit}`.trim();
}

export function distance(metres) {
  return metres < 1000 ? number(metres, 1, "m") : number(metres / 1000, 2, "km");
}

export function duration(seconds) {
  if (seconds == null || seconds < 100) return number(seconds, seconds < 10 ? 1 : 0, "s");
  if (seconds < 6000) return number(seconds / 60, 0, "min");
  return seconds < 172800 ? number(seconds / 3600, 1, "h") : number(seconds / 86400, 1, "days");
}

export function bytes(count) {
  const power = Math.min(Math.floor(Math.log10(count || 1) / 3), 3);
  return number(count / 1000 ** power, power ? 1 : 0, ["B", "kB", "MB", "GB"][power]);
}

export function text(id, value, tone = "") {
  byId(id).className = tone;
  fill(id, document.createTextNode(value));
}

/** items: {label, value, note?, tone?, copy?}. One to `copy` holds still while it is selected. */
export function tiles(id, items) {
  const tile = ({ label, value, note, tone, copy }) =>
    html("div", copy ? "copy" : "", html("p", "note", label), html("b", tone, value ?? "–"), html("p", "note", note));
  fill(id, html("div", "tiles", ...items.map(tile)));
}

/** Lines of text. Their section is hidden while there are none. */
export function alarms(id, lines, tone = "bad") {
  byId(id).closest("section").hidden = !lines.length;
  fill(id, ...lines.map((line) => html("p", `alarm ${tone}`, line)));
}

/** The alarms of links that have failed, as lines of text. */
export const linkAlarms = (rows) => rows.map((row) => row.alarm).filter(Boolean);

/** columns: {title, value: row => text, tone?: row => tone, numeric?} */
export function table(id, columns, rows, empty = "None.") {
  if (!rows.length) return fill(id, html("p", "note", empty));
  const align = (column) => (column.numeric ? "numeric" : "");
  const cell = (row, column) => {
    const td = html("td", `${align(column)} ${column.tone?.(row) ?? ""}`, column.value(row));
    td.dataset.title = column.title;
    return td;
  };
  const head = html("tr", "", ...columns.map((column) => html("th", align(column), column.title)));
  const body = rows.map((row) => html("tr", "", ...columns.map((column) => cell(row, column))));
  fill(id, html("div", "scroll", html("table", "", html("thead", "", head), html("tbody", "", ...body))));
}

/** rows: the `status()` of each Connection, Receiver and FanOut. */
export function links(id, rows, { silent = false } = {}) {
  const tone = (row) => (!["connected", "listening"].includes(row.state) ? "bad" : row.fault ? "warn" : "good");
  const state = (row) => (row.clients == null ? row.state : `${row.state}, ${row.clients} connected`);
  table(id, [
    { title: "Link", value: (row) => row.name },
    { title: "Address", value: (row) => row.link },
    {
      title: "State",
      value: (row) => (silent ? "unknown" : state(row) + (row.fault ? `: ${row.fault}` : "")),
      tone: (row) => (silent || row.state === "idle" ? "" : tone(row)),
    },
    { title: "Last data", value: (row) => duration(row.data_age_s), numeric: true },
    { title: "In / out", value: (row) => `${bytes(row.bytes_in)} / ${bytes(row.bytes_out)}`, numeric: true },
    { title: "Connects", value: (row) => row.connects, numeric: true },
    { title: "Dropped", value: (row) => row.dropped_epochs, numeric: true },
  ], rows);
}

/** The rovers of a caster's status. */
export function clients(id, { clients: rows, client_count: count }) {
  text(`${id}-title`, count > rows.length ? `Rovers (the newest ${rows.length} of ${count})` : "Rovers");
  table(id, [
    { title: "Address", value: (each) => each.address },
    { title: "User", value: (each) => each.user },
    { title: "Program", value: (each) => each.agent },
    { title: "Mountpoint", value: (each) => each.mountpoint },
    { title: "Connected", value: (each) => duration(each.connected_s), numeric: true },
    { title: "Sent", value: (each) => bytes(each.sent_bytes), numeric: true },
  ], rows, "None is connected.");
}

/** satellites: {name: "G07", azimuth_deg, elevation_deg, used?, faulty?}. Unused ones are hollow. */
export function skyPlot(id, satellites) {
  const side = Math.min(widthOf(id), 380), middle = side / 2, radius = middle - 18;
  const place = (azimuthDeg, elevationDeg) => {
    const r = radius * (1 - elevationDeg / 90), angle = (azimuthDeg * Math.PI) / 180;
    return [middle + r * Math.sin(angle), middle - r * Math.cos(angle)];
  };
  const shown = satellites.filter((each) => each.elevation_deg != null && each.elevation_deg >= 0);
  const places = apart(shown.map((each) => place(each.azimuth_deg, each.elevation_deg)), 2 * SKY_MARK);
  fill(id, canvas(side, side, "Sky plot", [
    ...[1, 2, 3].map((ring) => shape("circle", "grid", { cx: middle, cy: middle, r: (radius * ring) / 3 })),
    shape("path", "grid", { d: `M${middle} 18V${side - 18}M18 ${middle}H${side - 18}` }),
    ...[..."NESW"].map((letter, quarter) => label(...place(90 * quarter, -7), letter)),
    ...shown.flatMap((each, index) => {
      const [cx, cy] = places[index];
      return [shape("circle", markOf(each), { cx, cy, r: SKY_MARK }), label(cx, cy, each.name.slice(1), "inside")];
    }),
  ]), systemLegend(shown));
}

/** items: {name, value, used?, faulty?}, coloured by the system's letter. They rise from zero. */
export function bars(id, items, { top = 0, height = 170 } = {}) {
  const shown = items.filter((each) => each.value != null);
  if (!shown.length) return fill(id, html("p", "note", NOTHING));
  // On a narrow screen the chart takes several rows, so that every bar keeps its name.
  const width = widthOf(id), rows = Math.ceil(shown.length / Math.floor((width - 40) / LEAST_BAR_PITCH));
  const perRow = Math.ceil(shown.length / rows), pitch = Math.min((width - 40) / perRow, 44);
  if (rows > 1) height *= 0.75;
  const chart = (_, row) => {
    const { y, marks } = verticalAxis([0, top, ...shown.map((each) => each.value)], width, height - 30);
    const drawn = shown.slice(row * perRow, (row + 1) * perRow).flatMap((each, index) => {
      const x = 40 + pitch * (index + 0.5), name = label(x, height - 14, each.name, each.faulty ? "tinted bad" : "");
      if (pitch < 26) name.setAttribute("transform", `rotate(-90 ${x} ${height - 14})`);
      const box = { x: x - 0.3 * pitch, width: 0.6 * pitch, y: y(each.value), height: y(0) - y(each.value) };
      return [shape("rect", markOf(each), box), name];
    });
    return canvas(width, height, "Bar chart", [...marks, ...drawn]);
  };
  fill(id, ...Array.from({ length: rows }, chart));
}

/** series: {name, points: [[seconds, value], …], faulty?}; null breaks a line. The newest point is
    `ageS` old. `satellites` outnumber the colours: they take their system's, and are named at their ends. */
export function timeSeries(id, series, { height = 200, fromZero = false, satellites = false, ageS = 0 } = {}) {
  const points = series.flatMap((each) => each.points);
  const values = points.map(([, value]) => value).filter((value) => value != null);
  if (!values.length) return fill(id, html("p", "note", NOTHING));
  const margin = satellites ? NAME_COLUMNS * NAME_WIDTH : 0, width = widthOf(id) - margin;
  const [firstS, lastS] = extent(points.map(([seconds]) => seconds));
  const { y, marks } = verticalAxis(fromZero ? [0, 1, ...values] : values, width, height - 22);
  const spanS = Math.max(lastS - firstS, 10), x = (s) => width - 14 - ((lastS - s) / spanS) * (width - 54);
  const isOld = ageS > NOW_S || document.body.classList.contains("silent");
  const [unit, unitS] = spanS > 300 ? ["min", 60] : ["s", 1];
  const step = niceStep(spanS / unitS / Math.max(width / 110, 2));
  for (let ago = 0; ago * unitS <= spanS; ago += step) {
    const words = ago ? `−${ago} ${unit}` : isOld ? `${duration(ageS)} ago` : "now";
    marks.push(label(x(lastS - ago * unitS) + (ago ? 0 : 12), height - 8, words, ago ? "" : "end"));
  }
  const lines = series.map(({ name, points, faulty }, index) => {
    const move = (at) => (points[at - 1]?.[1] == null ? "M" : "L");
    const steps = points.map(([s, value], at) => (value == null ? "" : `${move(at)}${x(s)} ${y(value)}h0`));
    return shape("path", `line ${faulty ? "bad" : satellites ? systemColour(name[0]) : colour(index)}`, { d: steps.join("") });
  });
  const names = satellites ? endLabels(series, width - 10, y) : [];
  const legend = satellites ? systemLegend(series) : seriesLegend(series);
  fill(id, canvas(width + margin, height, "Time series", [...marks, ...lines, ...names]), legend);
}

/** series: {name, points: [[east_m, north_m], …]}, around the origin. The first lies on top. */
export function scatter(id, series) {
  const reach = series.map(({ points }) => points.map(([east, north]) => Math.hypot(east, north)));
  if (!reach.flat().length) return fill(id, html("p", "note", NOTHING));
  // A few wild fixes must not shrink all the others to a dot.
  const mostM = reach.map((each) => each.sort((a, b) => a - b)[Math.floor(0.97 * each.length)] ?? 0);
  const side = Math.min(widthOf(id), 340), middle = side / 2, radius = middle - 8;
  const outerM = Math.max(...mostM, 0.02), ringM = niceStep(outerM / 4), rings = Math.ceil(outerM / ringM);
  const scale = radius / (rings * ringM);
  const marks = [shape("path", "grid", { d: `M${middle} 8V${side - 8}M8 ${middle}H${side - 8}` })];
  const labels = [label(middle + 9, 18, "N"), label(side - 17, middle - 9, "E")];
  for (let ring = 1; ring <= rings; ring++) {
    const r = ring * ringM * scale;
    marks.push(shape("circle", "grid", { cx: middle, cy: middle, r }));
    labels.push(label(middle + 4, middle + r - 9, `${short(ring * ringM)} m`, "start"));
  }
  const dots = series.map(({ points }, index) => {
    const steps = points.map(([east, north]) => `M${middle + east * scale} ${middle - north * scale}h0`);
    return shape("path", `dots ${colour(index)}`, { d: steps.join("") });
  });
  fill(id, canvas(side, side, "Scatter plot", [...marks, ...dots.reverse(), ...labels]), seriesLegend(series));
}

const colour = (index) => `c${index % COLOURS}`;
const short = (value) => String(Number(value.toPrecision(6))).replace("-", "−");
const systemColour = (letter) => colour((Object.keys(SYSTEMS).indexOf(letter) + COLOURS) % COLOURS);
export const extent = (values) => [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];

function markOf({ name, used, faulty }) {
  return `mark ${faulty ? "bad" : systemColour(name[0])} ${used === false && !faulty ? "unused" : ""}`;
}

/** The same status later: every key that ends in `age_s` has grown. */
function aged(value, byS, key = "") {
  if (typeof value === "number") return key.endsWith("age_s") && key !== "max_age_s" ? value + byS : value;
  if (Array.isArray(value)) return value.map((each) => aged(each, byS));
  if (value == null || typeof value !== "object") return value;
  return Object.fromEntries(Object.entries(value).map(([name, each]) => [name, aged(each, byS, name)]));
}

/** The [x, y] places, with neighbours pushed apart until they are `gap` from each other. */
function apart(places, gap) {
  for (let round = 0, crowded = true; crowded && round < 100; round++) {
    crowded = false;
    places.forEach((a, index) => places.slice(index + 1).forEach((b) => {
      const [dx, dy] = [b[0] - a[0], b[1] - a[1]], lack = gap - Math.hypot(dx, dy);
      if (lack < 0.5) return;
      const angle = dx || dy ? Math.atan2(dy, dx) : index;
      [Math.cos(angle), Math.sin(angle)].forEach((part, axis) => {
        a[axis] -= (part * lack) / 2;
        b[axis] += (part * lack) / 2;
      });
      crowded = true;
    }));
  }
  return places;
}

/** Each name level with its line's end, in the first column with room. Faulty ones choose first. */
function endLabels(series, left, y) {
  const lastValue = ({ points }) => points.findLast(([, value]) => value != null)?.[1];
  const ends = series.filter((each) => (each.faulty ? lastValue(each) : each.points.at(-1)[1]) != null);
  const taken = Array.from({ length: NAME_COLUMNS }, () => []);
  return ends.sort((a, b) => !!b.faulty - !!a.faulty || lastValue(b) - lastValue(a)).flatMap((each) => {
    const at = y(lastValue(each));
    const column = taken.findIndex((others) => others.every((other) => Math.abs(other - at) >= NAME_HEIGHT));
    if (column < 0) return [];
    taken[column].push(at);
    const tint = each.faulty ? "bad" : systemColour(each.name[0]);
    return label(left + column * NAME_WIDTH, at, each.name, `start tinted ${tint}`);
  });
}

function seriesLegend(series) {
  const entries = series.map(({ name }, index) => name && html("span", colour(index), name));
  return html("div", "legend", ...entries);
}

function systemLegend(satellites) {
  const present = Object.keys(SYSTEMS).filter((letter) => satellites.some(({ name }) => name[0] === letter));
  const entries = present.map((letter) => html("span", systemColour(letter), SYSTEMS[letter]));
  if (satellites.some(({ faulty }) => faulty)) entries.push(html("span", "bad", "faulty"));
  return html("div", "legend", ...entries);
}

/** The least of 1, 2, 5, 10, … that is not below `rough`. */
export function niceStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999999);
}

function verticalAxis(values, width, bottom) {
  const [least, most] = extent(values), step = niceStep((most - least || 1) / 6);
  const low = Math.floor(least / step), high = Math.max(Math.ceil(most / step), low + 1);
  const y = (value) => bottom - ((value / step - low) / (high - low)) * (bottom - 8);
  const marks = [];
  for (let tick = low; tick <= high; tick++) {
    marks.push(shape("path", "grid", { d: `M38 ${y(tick * step)}H${width}` }));
    marks.push(label(33, y(tick * step), short(tick * step), "end"));
  }
  return { y, marks };
}
