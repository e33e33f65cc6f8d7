import * as kit from "./kit.js";

const SOURCES = { config: "as configured", survey: "surveyed", stream: "from the receiver" };

function state(status) {
  const { healthy, position, alarms, gps_time: time } = status;
  const has = (wanted) => alarms.some(({ kind }) => kind === wanted);
  const found = (value, tone) => ({ value, tone, note: time && `${has("input") ? "last epoch " : ""}${time} GPS time` });
  if (kit.silence(status)) return kit.silence(status);
  if (has("input")) return found("No data", "bad");
  if (has("position")) return found("Unhealthy", "bad");
  if (has("sky")) return found("Too few satellites", "bad");
  if (healthy && alarms.length) return found(`Serving, with ${alarms.length > 1 ? "alarms" : "an alarm"}`, "warn");
  if (healthy) return found("Serving", "good");
  if (position.source === "surveying") return found("Surveying", "warn");
  return status.satellites.some((each) => each.used) ? found("Too few satellites", "bad") : found("Waiting for orbits", "warn");
}

function summary(status, live) {
  const { position, satellites, offset_enu_m: offset } = status;
  const corrected = satellites.filter((each) => each.used).length;
  const sigma = position.survey ? ` to ${kit.number(position.survey.sigma_3d_m, 2, "m")}` : "";
  const llh = [kit.number(position.lat_deg, 9), kit.number(position.lon_deg, 9), kit.number(position.ellipsoidal_height_m, 3)];
  kit.tiles("summary", [
    { label: "State", ...state(status) },
    { label: "Last correction", value: kit.duration(status.output_age_s), note: `last input ${kit.duration(status.input_age_s)}` },
    { label: "Satellites", value: live ? `${corrected} of ${satellites.length}` : null, note: "corrected" },
    { label: "Own fix", value: kit.number(live && offset[0] != null ? Math.hypot(...offset) : null, 1, "m"), note: "from its position" },
    { label: "Station", value: status.station_id, note: [status.receiver, status.antenna].filter(Boolean).join(", ") },
  ]);
  kit.text("position-title", `Antenna, ${position.ecef ? SOURCES[position.source] + sigma : "not yet known"}${position.crs ? ` (${position.crs})` : ""}`);
  kit.tiles("position", [
    { label: "Latitude, longitude and ellipsoidal height (m)", value: position.ecef && llh.join(" "), copy: true },
    { label: "Earth-centred X Y Z (m)", value: position.ecef?.map((each) => kit.number(each, 4)).join(" "), copy: true },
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

function corrections({ history, satellites, input_age_s: ageS }) {
  const { time_s: times, correction_m: bySatellite } = history;
  const series = Object.entries(bySatellite).map(([name, values]) => ({
    name,
    faulty: satellites.some((each) => each.name === name && each.faulty),
    points: values.map((value, index) => [times[index], value]),
  }));
  const stoppedS = times.at(-1) < -10 ? -times.at(-1) : 0; // epochs may go on without corrections
  kit.timeSeries("corrections", series, { height: 380, satellites: true, ageS: ageS + stoppedS });
}

function mountpoints(byName, live) {
  kit.table("mountpoints", [
    { title: "Name", value: ([name]) => name },
    { title: "Format", value: ([, each]) => each.format },
    { title: "Systems", value: ([, each]) => each.systems },
    { title: "Access", value: ([, each]) => (each.public ? "public" : "users") },
    { title: "Rate", value: ([, each]) => kit.number(live ? each.bits_per_s / 1000 : null, 1, "kbit/s"), numeric: true },
    { title: "Rovers", value: ([, each]) => each.clients, numeric: true },
  ], Object.entries(byName));
}

kit.poll((status) => {
  document.title = `${status.name} · dgps base`;
  kit.text("name", `Base ${status.name}`);
  kit.alarms("alarms", status.alarms.map(({ text }) => text));
  const silent = status.silent_s != null, live = !silent && !status.alarms.some(({ kind }) => kind === "input");
  const satellites = live ? status.satellites : [];
  summary(status, live);
  survey(status.position);
  kit.skyPlot("sky", satellites);
  corrections(status);
  kit.bars("strength", satellites.map((each) => ({ ...each, value: each.cn0_dbhz })), { top: 50 });
  kit.links("links", status.links, { silent });
  mountpoints(status.mountpoints, live);
  kit.clients("rovers", status);
  return state(status);
});
