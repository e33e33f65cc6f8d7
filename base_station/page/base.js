import * as kit from "./kit.js";

const SOURCES = { config: "as configured", survey: "surveyed", stream: "from the receiver" };

function state({ healthy, position, alarms }) {
  if (healthy) return { value: "Serving", tone: "good" };
  if (alarms.some(({ kind }) => kind === "position")) return { value: "Unhealthy", tone: "bad" };
  if (alarms.some(({ kind }) => kind === "input")) return { value: "No data", tone: "bad" };
  return { value: position.source === "surveying" ? "Surveying" : "Waiting for orbits", tone: "warn" };
}

function summary(status) {
  const { position, satellites, offset_enu_m: offset } = status;
  const corrected = satellites.filter((each) => each.used).length;
  const height = `${kit.number(position.ellipsoidal_height_m, 2, "m")} above the ellipsoid`;
  const sigma = position.survey ? ` to ${kit.number(position.survey.sigma_3d_m, 2, "m")}` : "";
  kit.tiles("summary", [
    { label: "State", ...state(status), note: status.gps_time && `${status.gps_time} GPS time` },
    { label: "Last correction", value: kit.duration(status.output_age_s), note: `last input ${kit.duration(status.input_age_s)}` },
    { label: "Satellites", value: `${corrected} of ${satellites.length}`, note: "corrected" },
    {
      label: `Antenna, ${position.ecef ? SOURCES[position.source] + sigma : "not yet known"}`,
      value: position.ecef && `${kit.number(position.lat_deg, 7)}° ${kit.number(position.lon_deg, 7)}°`,
      note: position.ecef && height,
    },
    { label: "Own fix", value: kit.number(offset[0] == null ? null : Math.hypot(...offset), 1, "m"), note: "from that position" },
    { label: "Station", value: status.station_id, note: [status.receiver, status.antenna].filter(Boolean).join(", ") },
  ]);
}

function survey({ source, survey, survey_time_s: wantedS }) {
  document.getElementById("survey").hidden = source !== "surveying";
  document.getElementById("progress").value = (survey?.duration_s ?? 0) / wantedS;
  const soFar = survey
    ? `${kit.duration(survey.duration_s)} of ${kit.duration(wantedS)}; good to ${kit.number(survey.sigma_3d_m, 1, "m")} so far.`
    : "Waiting for a first fix.";
  kit.text("survey-text", `${soFar} Corrections begin when it ends.`, "note");
}

function corrections({ time_s: times, correction_m: bySatellite }) {
  const series = Object.entries(bySatellite).map(([name, values]) => ({
    name,
    points: values.map((value, index) => [times[index], value]),
  }));
  kit.timeSeries("corrections", series, { height: 380, satellites: true });
}

function caster({ mountpoints, clients, client_count: count }) {
  kit.table("mountpoints", [
    { title: "Name", value: ([name]) => name },
    { title: "Format", value: ([, each]) => each.format },
    { title: "Systems", value: ([, each]) => each.systems },
    { title: "Access", value: ([, each]) => (each.public ? "public" : "users") },
    { title: "Rate", value: ([, each]) => kit.number(each.bits_per_s / 1000, 1, "kbit/s"), numeric: true },
    { title: "Rovers", value: ([, each]) => each.clients, numeric: true },
  ], Object.entries(mountpoints));
  kit.text("rovers-title", count > clients.length ? `Rovers (the newest ${clients.length} of ${count})` : "Rovers");
  kit.table("rovers", [
    { title: "Address", value: (each) => each.address },
    { title: "User", value: (each) => each.user },
    { title: "Program", value: (each) => each.agent },
    { title: "Mountpoint", value: (each) => each.mountpoint },
    { title: "Connected", value: (each) => kit.duration(each.connected_s), numeric: true },
    { title: "Sent", value: (each) => kit.bytes(each.sent_bytes), numeric: true },
  ], clients, "None is connected.");
}

kit.poll((status) => {
  document.title = `${status.name} · dgps base`;
  kit.text("name", `Base ${status.name}`);
  kit.alarms("alarms", status.alarms.map(({ text }) => text));
  summary(status);
  survey(status.position);
  kit.skyPlot("sky", status.satellites);
  corrections(status.history);
  kit.bars("strength", status.satellites.map((each) => ({ ...each, value: each.cn0_dbhz })), { top: 50 });
  kit.links("links", status.links);
  caster(status);
});
