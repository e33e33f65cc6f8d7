import { alarms, bars, duration, links, number, poll, scatter, skyPlot, tiles, timeSeries } from "./kit.js";

const MODES = { dgps: "DGPS", single: "Standalone", none: "No fix" };

function distance(metres) {
  return metres < 1000 ? number(metres, 1, "m") : number(metres / 1000, 2, "km");
}

function cloud(name, points) {
  const squares = points.reduce((sum, [east, north]) => sum + east ** 2 + north ** 2, 0);
  return { name: points.length ? `${name} ${number(Math.sqrt(squares / points.length), 2, "m")} RMS` : "", points };
}

poll((status) => {
  const fix = status.fix ?? {}, [eastM, northM, upM] = fix.sigma_enu_m ?? [];
  const tone = status.healthy ? "good" : status.fix ? "warn" : "bad";
  const losses = status.tracks.filter((track) => track.lost_epochs);
  alarms("alarms", [
    ...(status.healthy ? [] : [`${MODES[status.mode]}: ${status.reason}`]),
    ...losses.map((track) => `${track.path}: ${track.lost_epochs} epochs could not be written`),
  ], status.fix ? "warn" : "bad");
  tiles("tiles", [
    { label: "Mode", value: MODES[status.mode], tone, note: fix.time && `${fix.time} GPS` },
    { label: "Correction age", value: duration(fix.age_s), note: `limit ${duration(status.max_age_s)}` },
    { label: "Latitude", value: number(fix.lat_deg, 7), note: `σ ${number(northM, 2, "m")}` },
    { label: "Longitude", value: number(fix.lon_deg, 7), note: `σ ${number(eastM, 2, "m")}` },
    { label: "Ellipsoidal height", value: number(fix.height_m, 2, "m"), note: `σ ${number(upM, 2, "m")}` },
    { label: "Satellites", value: number(fix.satellites), note: `HDOP ${number(fix.hdop, 1)}` },
    { label: "Station", value: number(fix.station), note: fix.baseline_m != null ? `${distance(fix.baseline_m)} away` : "" },
  ]);
  scatter("scatter", [cloud("DGPS", status.scatter_enu_m.dgps), cloud("Standalone", status.scatter_enu_m.single)]);
  skyPlot("sky", status.satellites);
  timeSeries("age", [{ points: status.ages_s }], { height: 300, fromZero: true });
  bars("strength", status.satellites.map((each) => ({ ...each, value: each.cn0_dbhz })), { top: 50 });
  links("links", status.links);
  return { value: MODES[status.mode], tone };
});
