// Each drawing function takes the id of an element and replaces what it holds. Values only ever
// become text nodes or numbers, never markup. null means unknown. A tone is good, warn or bad.

const SYSTEMS = { G: "GPS", R: "GLONASS", E: "Galileo", C: "BeiDou", J: "QZSS" };
const COLOURS = 8;
const NAME_COLUMNS = 3, NAME_WIDTH = 26, NAME_HEIGHT = 11;
const ANSWER_MS = 5000;
const NOTHING = "Nothing yet.";

/** Call `render(status)` now, each period and on resizing. Dim the page while no answer comes. */
export function poll(render, periodMs = 1000) {
  let status = null;
  async function ask() {
    let alive = true;
    try {
      status = await (await fetch("status.json", { signal: AbortSignal.timeout(ANSWER_MS) })).json();
    } catch {
      alive = false;
    }
    setTimeout(ask, periodMs);
    document.querySelector("main").classList.toggle("stale", !alive);
    text("pulse", alive ? "live" : "the service does not answer", alive ? "good" : "bad");
    if (alive) render(status);
  }
  addEventListener("resize", () => status && render(status));
  ask();
}

export function number(value, decimals = 0, unit = "") {
  return value == null ? "–" : `${value.toFixed(decimals).replace("-", "−")} ${unit}`.trim();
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
  Object.assign(byId(id), { textContent: value, className: tone });
}

/** items: {label, value, note?, tone?} */
export function tiles(id, items) {
  const tile = ({ label, value, note, tone }) =>
    html("div", "", html("p", "note", label), html("b", tone, value ?? "–"), html("p", "note", note));
  fill(id, html("div", "tiles", ...items.map(tile)));
}

/** Lines of text. Their section is hidden while there are none. */
export function alarms(id, lines, tone = "bad") {
  byId(id).closest("section").hidden = !lines.length;
  fill(id, ...lines.map((line) => html("p", `alarm ${tone}`, line)));
}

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
export function links(id, rows) {
  const up = (row) => row.state === "connected" || row.state === "listening";
  const state = (row) => (row.clients == null ? row.state : `${row.state}, ${row.clients} connected`);
  table(id, [
    { title: "Link", value: (row) => row.name },
    { title: "Address", value: (row) => row.link },
    {
      title: "State",
      value: (row) => state(row) + (row.fault ? `: ${row.fault}` : ""),
      tone: (row) => (!up(row) ? "bad" : row.fault ? "warn" : "good"),
    },
    { title: "Last data", value: (row) => duration(row.data_age_s), numeric: true },
    { title: "In / out", value: (row) => `${bytes(row.bytes_in)} / ${bytes(row.bytes_out)}`, numeric: true },
    { title: "Connects", value: (row) => row.connects, numeric: true },
    { title: "Dropped", value: (row) => row.dropped_epochs, numeric: true },
  ], rows);
}

/** satellites: {name: "G07", azimuth_deg, elevation_deg, used?, faulty?}. Unused ones are hollow. */
export function skyPlot(id, satellites) {
  const side = Math.min(widthOf(id), 380), middle = side / 2, radius = middle - 18;
  const place = (azimuthDeg, elevationDeg) => {
    const r = radius * (1 - elevationDeg / 90), angle = (azimuthDeg * Math.PI) / 180;
    return [middle + r * Math.sin(angle), middle - r * Math.cos(angle)];
  };
  const shown = satellites.filter((each) => each.elevation_deg != null && each.elevation_deg >= 0);
  fill(id, canvas(side, side, "Sky plot", [
    ...[1, 2, 3].map((ring) => shape("circle", "grid", { cx: middle, cy: middle, r: (radius * ring) / 3 })),
    shape("path", "grid", { d: `M${middle} 18V${side - 18}M18 ${middle}H${side - 18}` }),
    ...[..."NESW"].map((letter, quarter) => label(...place(90 * quarter, -7), letter)),
    ...shown.flatMap((each) => {
      const [cx, cy] = place(each.azimuth_deg, each.elevation_deg);
      return [shape("circle", markOf(each), { cx, cy, r: 8.5 }), label(cx, cy, each.name.slice(1), "inside")];
    }),
  ]), systemLegend(shown));
}

/** items: {name, value, used?, faulty?}, coloured by the system's letter. They rise from zero. */
export function bars(id, items, { top = 0, height = 170 } = {}) {
  const shown = items.filter((each) => each.value != null);
  if (!shown.length) return fill(id, html("p", "note", NOTHING));
  const width = widthOf(id), pitch = Math.min((width - 40) / shown.length, 44);
  const { y, marks } = verticalAxis([0, top, ...shown.map((each) => each.value)], width, height - 30);
  const drawn = shown.flatMap((each, index) => {
    const x = 40 + pitch * (index + 0.5), name = label(x, height - 14, each.name);
    if (pitch < 26) name.setAttribute("transform", `rotate(-90 ${x} ${height - 14})`);
    const box = { x: x - 0.3 * pitch, width: 0.6 * pitch, y: y(each.value), height: y(0) - y(each.value) };
    return [shape("rect", markOf(each), box), ...(index % Math.ceil(11 / pitch) ? [] : [name])];
  });
  fill(id, canvas(width, height, "Bar chart", [...marks, ...drawn]));
}

/** series: {name, points: [[seconds, value], …]}. Time counts back from the newest; null breaks a line.
    `satellites` outnumber the colours: they take their system's, and are named at their ends. */
export function timeSeries(id, series, { height = 200, fromZero = false, satellites = false } = {}) {
  const points = series.flatMap((each) => each.points);
  const values = points.map(([, value]) => value).filter((value) => value != null);
  if (!values.length) return fill(id, html("p", "note", NOTHING));
  const margin = satellites ? NAME_COLUMNS * NAME_WIDTH : 0, width = widthOf(id) - margin;
  const [firstS, lastS] = extent(points.map(([seconds]) => seconds));
  const { y, marks } = verticalAxis(fromZero ? [0, 1, ...values] : values, width, height - 22);
  const spanS = Math.max(lastS - firstS, 10), x = (s) => width - 14 - ((lastS - s) / spanS) * (width - 54);
  const [unit, unitS] = spanS > 300 ? ["min", 60] : ["s", 1];
  const step = niceStep(spanS / unitS / Math.max(width / 110, 2));
  for (let ago = 0; ago * unitS <= spanS; ago += step) {
    marks.push(label(x(lastS - ago * unitS), height - 8, ago ? `−${ago} ${unit}` : "now"));
  }
  const lines = series.map(({ name, points }, index) => {
    const move = (at) => (points[at - 1]?.[1] == null ? "M" : "L");
    const steps = points.map(([s, value], at) => (value == null ? "" : `${move(at)}${x(s)} ${y(value)}h0`));
    return shape("path", `line ${satellites ? systemColour(name[0]) : colour(index)}`, { d: steps.join("") });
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

const byId = (id) => document.getElementById(id);
const widthOf = (id) => Math.max(byId(id).clientWidth, 200);
const fill = (id, ...children) => byId(id).replaceChildren(...children);
const colour = (index) => `c${index % COLOURS}`;
const short = (value) => String(Number(value.toPrecision(6))).replace("-", "−");
const systemColour = (letter) => colour((Object.keys(SYSTEMS).indexOf(letter) + COLOURS) % COLOURS);
const extent = (values) => [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
const label = (x, y, words, anchor = "") => shape("text", anchor, { x, y }, words);

function markOf({ name, used, faulty }) {
  return `mark ${faulty ? "bad" : systemColour(name[0])} ${used === false && !faulty ? "unused" : ""}`;
}

function html(tag, classes, ...children) {
  const element = document.createElement(tag);
  if (classes) element.className = classes;
  element.append(...children.filter((child) => child != null && child !== ""));
  return element;
}

function shape(tag, classes, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries({ class: classes, ...attributes })) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function canvas(width, height, name, children) {
  const viewBox = `0 0 ${width} ${height}`;
  return shape("svg", "", { width, height, viewBox, role: "img", "aria-label": name }, ...children);
}

/** Each name level with its line's end, in the first column with room; none where all are taken. */
function endLabels(series, left, y) {
  const ends = series.filter(({ points }) => points.at(-1)[1] != null);
  const freeFrom = Array(NAME_COLUMNS).fill(0);
  return ends.sort((a, b) => b.points.at(-1)[1] - a.points.at(-1)[1]).flatMap(({ name, points }) => {
    const at = y(points.at(-1)[1]), column = freeFrom.findIndex((from) => from <= at);
    if (column < 0) return [];
    freeFrom[column] = at + NAME_HEIGHT;
    return label(left + column * NAME_WIDTH, at, name, `start tinted ${systemColour(name[0])}`);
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
function niceStep(rough) {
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
