import { byId } from "./dom.js";
import * as kit from "./kit.js";
import { drawPoints } from "./points.js";
import { QUALITIES, drawTrack } from "./track.js";

/** The one answer for quality: the kind of fix, and its horizontal sigma. */
function quality(status) {
  const { fix, mode, carrier, source } = status;
  if (kit.silence(status)) return kit.silence(status);
  if (!fix) return { value: "No fix", tone: "bad" };
  if (status.base.warning) return { value: mode === "dgps" ? "Base in doubt" : "Standalone", tone: "warn" };
  const [eastM, northM, upM] = fix.sigma_enu_m, decimals = carrier === "fixed" ? 3 : 2;
  const within = eastM == null ? "" : ` ±${kit.number(Math.hypot(eastM, northM), decimals, "m")}`;
  const whose = source === "receiver" ? "the receiver's own fix" : "";
  return {
    value: QUALITIES.find(({ key }) => key === (carrier === "none" ? mode : carrier)).name + within,
    tone: status.healthy && !status.alarms.length ? "good" : "warn",
    note: [whose, upM != null && `height ±${kit.number(upM, decimals, "m")} (1 σ)`].filter(Boolean).join("; "),
  };
}

function summary(status, fix) {
  const [east, north] = fix?.velocity_enu_m_per_s ?? [];
  kit.tiles("tiles", [
    { label: "Quality", ...quality(status) },
    { label: "Correction age", value: kit.duration(fix?.age_s), note: `limit ${kit.duration(status.max_age_s)}` },
    { label: "Satellites", value: kit.number(fix?.satellites), note: `HDOP ${kit.number(fix?.hdop, 1)}` },
    { label: "Speed", value: kit.number(east == null ? null : 3.6 * Math.hypot(east, north), 1, "km/h"), note: fix && `${fix.time} GPS` },
    { label: "Station", value: kit.number(fix?.station), note: fix?.baseline_m != null ? `${kit.distance(fix.baseline_m)} away` : "" },
  ]);
}

function position(fix) {
  const where = fix?.antenna_height_m ? `, ${fix.antenna_height_m} m below the antenna` : "";
  const onMap = Object.entries(fix?.on_map ?? {});
  kit.tiles("position", [
    {
      label: "Latitude, longitude and ellipsoidal height (m)",
      value: fix && [kit.number(fix.lat_deg, 8), kit.number(fix.lon_deg, 8), kit.number(fix.height_m, 3)].join(" "),
      note: fix && `in ${fix.frame === "base" ? "the base's frame" : fix.frame}${where}`,
      copy: Boolean(fix),
    },
    ...(onMap.length ? [{
      label: onMap.map(([name]) => name).join(", "),
      value: onMap.map(([name, value]) => kit.number(value, name.endsWith("_deg") ? 8 : 3)).join(" "),
      note: fix.crs,
      copy: true,
    }] : []),
  ]);
}

kit.poll((status) => {
  const silent = status.silent_s != null, fix = silent ? null : status.fix, state = quality(status);
  const satellites = silent ? [] : status.satellites;
  const why = status.healthy || silent || !status.reason ? [] : [`${fix ? "Standalone" : "No fix"}: ${status.reason}`];
  kit.alarms("alarms", [...why, ...status.alarms.map(({ text }) => text)], fix && !status.base.warning ? "warn" : "bad");
  summary(status, fix);
  position(fix);
  drawPoints(status.points, Boolean(fix));
  drawTrack("track", status.track, status.points?.newest ?? [], fix ? null : status.fix_age_s);
  byId("standing").hidden = status.moving;
  kit.scatter("scatter", status.moving ? [] : [["Corrected", "dgps"], ["Uncorrected", "single"]].map(([name, mode]) => {
    const points = status.scatter_enu_m[mode];
    return { name: points.length ? name : "", points };
  }));
  kit.skyPlot("sky", satellites);
  kit.timeSeries("age", [{ points: status.ages_s }], { height: 300, fromZero: true, ageS: status.epoch_age_s });
  kit.bars("strength", satellites.map((each) => ({ ...each, value: each.cn0_dbhz })), { top: 50 });
  kit.links("links", status.links, { silent });
  return state;
});
