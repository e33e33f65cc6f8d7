import * as kit from "./kit.js";
import { drawMap } from "./map.js";

const MOST_ROWS = 50;

function state(status, alarms) {
  const found = (value, tone) => ({ value, tone, note: status.gps_time && `last epoch ${status.gps_time} GPS time` });
  if (kit.silence(status)) return kit.silence(status);
  if (!status.healthy) return found("No data", "bad");
  if (status.alarms.some(({ kind }) => kind === "too_few")) return found("Too few stations", "warn");
  return alarms.length ? found(`Serving, with ${alarms.length > 1 ? "alarms" : "an alarm"}`, "warn") : found("Serving", "good");
}

function virtualStations({ virtual_stations: places, virtual_count: count }) {
  const busiest = [...places].sort((a, b) => b.rovers - a.rovers).slice(0, MOST_ROWS);
  kit.text("virtual-title", count > busiest.length ? `Virtual stations (${busiest.length} of ${count})` : "Virtual stations");
  kit.table("virtual", [
    { title: "Latitude", value: (each) => kit.number(each.lat_deg, 5) },
    { title: "Longitude", value: (each) => kit.number(each.lon_deg, 5) },
    { title: "Rovers", value: (each) => each.rovers, numeric: true },
  ], busiest, "None: one is made where a rover reports its position.");
}

function stations(rows) {
  const offset = (title, axis) => ({ title, value: (each) => kit.number(each.offset_enu_m[axis], 1, "m"), numeric: true });
  kit.table("stations", [
    { title: "Name", value: (each) => each.name },
    { title: "State", value: (each) => each.state.replace("_", " "), tone: (each) => (each.why ? "bad" : "good") },
    { title: "Last epoch", value: (each) => kit.duration(each.epoch_age_s), numeric: true },
    { title: "Satellites", value: (each) => kit.number(each.satellites), numeric: true },
    ...["Offset east", "Offset north", "Offset up"].map(offset),
  ], rows);
}

kit.poll((status) => {
  const silent = status.silent_s != null;
  const alarms = [...new Set([...status.alarms.map(({ text }) => text), ...kit.linkAlarms(status.links)])];
  const rows = status.stations.map((each) => (silent ? { ...each, state: "unknown" } : each));
  kit.alarms("alarms", alarms);
  kit.tiles("summary", [
    { label: "State", ...state(status, alarms) },
    { label: "Last correction", value: kit.duration(status.output_age_s) },
    { label: "Stations", value: silent ? null : `${status.stations_in_use} of ${rows.length}`, note: "in use" },
    { label: "Rovers", value: silent ? null : status.client_count, note: `virtual stations: ${status.virtual_count}` },
  ]);
  drawMap("map", rows, status.virtual_stations);
  stations(rows);
  virtualStations(status);
  kit.clients("rovers", status);
  kit.table("mountpoints", [
    { title: "Name", value: ([name]) => name },
    { title: "Format", value: ([, { format }]) => format },
    { title: "Access", value: ([, each]) => (each.public ? "public" : "users") },
    { title: "Rovers", value: ([, { clients }]) => clients, numeric: true },
  ], Object.entries(status.mountpoints));
  kit.links("links", status.links, { silent });
  return state(status, alarms);
});
