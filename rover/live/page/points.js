// The button that marks a point, and what came of it. It exists only if the rover keeps points.

import { byId, fill, html } from "./dom.js";
import { number, text } from "./kit.js";

let form = null, refusal = "", awaited = null; // the number of our request, until it has ended

export function drawPoints(points, hasFix) {
  byId("points").hidden = !points;
  if (!points) return;
  form ??= makeForm(points);
  const { marking, outcomes } = points, ours = outcomes.find((each) => each.number === awaited);
  if (ours?.point) form.point.value = following(ours.point.name);
  if (ours) awaited = null;
  form.querySelector("button").disabled = Boolean(marking) || !hasFix;
  text("points-title", `Points (${points.count} in ${points.file})`);
  const progress = marking && html("p", "alarm", `${marking.name}: hold still, ${number(marking.elapsed_s)} of ${marking.seconds} s`);
  const lines = [refusal && html("p", "alarm bad", refusal), progress, ...outcomes.slice(-4).reverse().map(outcome)];
  fill("marked", ...lines.filter(Boolean));
}

function outcome({ point, error }) {
  if (error) return html("p", "alarm bad", error);
  const within = point.sigma_e_m == null ? "" : ` ±${number(Math.hypot(point.sigma_e_m, point.sigma_n_m), 3, "m")}`;
  const stored = `${point.name} stored: ${point.carrier === "none" ? point.mode : point.carrier}${within}`;
  return point.warning ? html("p", "alarm warn", `${stored}, but ${point.warning}`) : html("p", "alarm good", stored);
}

function makeForm({ count, antenna_height_m: poleM }) {
  byId("form").append(byId("mark-form").content.cloneNode(true));
  const made = byId("form").querySelector("form");
  [made.point.value, made.pole.value] = [`P${count + 1}`, poleM];
  made.addEventListener("submit", async (event) => {
    event.preventDefault();
    made.querySelector("button").disabled = true;
    const body = JSON.stringify({ name: made.point.value, seconds: +made.seconds.value, antenna_height: +made.pole.value });
    try {
      const answer = await (await fetch("mark", { method: "POST", headers: { "Content-Type": "application/json" }, body })).json();
      [refusal, awaited] = [answer.error ?? "", answer.number];
    } catch {
      refusal = "The rover did not answer; see whether the point is listed before you move on.";
    }
  });
  return made;
}

/** "fence 09" is followed by "fence 10". A name without a number is left for the user to replace. */
function following(name) {
  return /\d$/.test(name) ? name.replace(/\d+$/, (digits) => String(+digits + 1).padStart(digits.length, "0")) : "";
}
