// A calibration: its estimates, its curve, and the way into the form.

import { applyRigChanges, form } from "../editor/editor.js";
import { byId, card, el, fill, message, warnings } from "../lib/dom.js";
import { rounded } from "../lib/numbers.js";
import { leaves } from "../lib/paths.js";
import { drawFit, scaleOf } from "../lib/plots.js";
import { action } from "../lib/tasks.js";
import { withError } from "../lib/units.js";
import { FITS, FREE } from "./calibrate-fields.js";

const SUFFIXES = { per_s: "1/µs", s: "s", hz: "Hz", deg: "°", volts: "V" };
const area = byId("calibrate-messages");

/** The label and the unit for one of the service's names. */
export function termsOf(name) {
  const [, stem, suffix] = /^(.*?)(?:_(per_s|s|hz|deg|volts))?$/.exec(name);
  const label = { ...FREE, snr: "SNR" }[name] ?? stem.replaceAll("_", " ").replace(/^./, (letter) => letter.toUpperCase());
  return [label, { drive_per_volt: "1/µs", volts: "V" }[name] ?? SUFFIXES[suffix] ?? ""];
}

/** Rates are per µs, as in the form. */
export function valueText(name, value, error) {
  const [, unit] = termsOf(name);
  const scaled = (number) => number && number / (unit === "1/µs" ? 1e6 : 1);
  return withError(scaled(value), scaled(error), unit.replace(/^1/, ""));
}

export const estimate = (name, value, error) => el("div", {}, el("dt", { title: name }, termsOf(name)[0]), el("dd", {}, valueText(name, value, error)));

function drawCurve(curve) {
  const [label, base] = termsOf(curve.x_name);
  const [unit, scaled] = scaleOf(curve.x, base);
  const parts = curve.measured_imag
    ? [["I", curve.measured, curve.fitted], ["Q", curve.measured_imag, curve.fitted_imag]]
    : [["", curve.measured, curve.fitted]];
  byId("calibrate-figure").hidden = false;
  drawFit(byId("calibrate-plot"), unit ? `${label} (${unit})` : curve.x_name, curve.x.map(scaled), parts, "fitted");
}

export function showCalibration({ kind, values, errors, rig_changes, reduced_chi2, notes, warnings: cautions, curve }, deleting) {
  const apply = () => {
    applyRigChanges(rig_changes);
    fill(area, message("good", "The form's rig changes now hold this fit. The server's rig stays as it is."));
  };
  const applying = leaves(rig_changes).length > 0 && action("Apply to the form", area, apply, { forms: [form], look: "primary" });
  const estimates = el("dl", { class: "estimates" }, Object.entries(values).map(([name, value]) => estimate(name, value, errors[name])));
  const remark = el("p", { class: "remark" }, [`Errors are one standard deviation. Reduced χ² is ${rounded(reduced_chi2, 3)}.`, ...notes].join(" "));
  fill(byId("calibrate-result"), card(FITS[kind], [applying, deleting], estimates, remark, warnings(cautions)));
  drawCurve(curve);
}
