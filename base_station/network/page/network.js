import * as kit from "./kit.js";
import { drawMap } from "./map.js";

function state({ stations_in_use: count, alarms }) {
  if (!count) return { value: "No data", tone: "bad" };
  if (alarms.some(({ kind }) => kind === "too_few")) return { value: "Too few stations", tone: "warn" };
  return { value: "Serving", tone: "good" };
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
  kit.alarms("alarms", status.alarms.map(({ text }) => text));
  kit.tiles("summary", [
    { label: "State", ...state(status), note: status.gps_time && `${status.gps_time} GPS time` },
    { label: "Last correction", value: kit.duration(status.output_age_s) },
    { label: "Stations", value: `${status.stations_in_use} of ${status.stations.length}`, note: "in use" },
    { label: "Rovers", value: status.client_count, note: `virtual stations: ${status.virtual_count}` },
  ]);
  drawMap("map", status.stations, status.virtual_stations);
  stations(status.stations);
  kit.table("mountpoints", [
    { title: "Name", value: ([name]) => name },
    { title: "Format", value: ([, { format }]) => format },
    { title: "Access", value: ([, each]) => (each.public ? "public" : "users") },
    { title: "Rovers", value: ([, { clients }]) => clients, numeric: true },
  ], Object.entries(status.mountpoints));
  kit.links("links", status.links);
});
