// A comparison: its verdict, its figures, and the record over the prediction.

import { applyRigChanges, form } from "../editor/editor.js";
import { byId, el, fill, message, tile, warnings } from "../lib/dom.js";
import { rounded, when } from "../lib/numbers.js";
import { leaves } from "../lib/paths.js";
import { drawFit, scaleOf } from "../lib/plots.js";
import { deleteButton } from "../lib/stored.js";
import { action } from "../lib/tasks.js";
import { withError } from "../lib/units.js";
import { VERDICTS, experimentLabel } from "../names.js";
import { compared, datasets } from "../state.js";
import { drawMeasuredScan } from "./scan-plots.js";

let shownId = null;

export function clearComparison() {
  const hint = datasets.value.chosen ? "Say how the record was taken, and press Compare." : "Acquire a record or drop a file, to see it over the prediction.";
  shownId = null;
  fill(byId("measure-result"), el("p", { class: "empty" }, hint));
  byId("measure-figure").hidden = true;
}

function deleting({ id, created }) {
  const afterwards = () => {
    compared.set(compared.value.filter((record) => record.id !== id));
    if (shownId === id) clearComparison();
    byId("compare").focus();
  };
  const deletion = { path: `v1/comparisons/${id}`, what: `the comparison of ${when(created)}`, lines: ["Its dataset and its experiment stay."], afterwards };
  return deleteButton(byId("measure-messages"), () => deletion, { label: "Delete the comparison", look: "link small" });
}

/** A field of the rig has a dot in its name. Any other belongs to the request, and can be tried at once. */
function causeList(causes, tryCause) {
  const item = (cause) => {
    const { field, suggested, why, rig_changes } = cause;
    const apply = () => applyRigChanges(rig_changes);
    const applying = leaves(rig_changes ?? {}).length > 0 && action("Apply to the form", byId("measure-messages"), apply, { forms: [form], look: "link small" });
    const trying = !field.includes(".") && action("Try it", byId("measure-messages"), () => tryCause(cause), { look: "link small" });
    return el("li", {}, el("code", {}, `${field} = ${typeof suggested === "number" ? rounded(suggested, 5) : suggested}`), ` ${why} `, trying || applying);
  };
  return causes.length > 0 && el("div", {}, el("strong", {}, "Likely causes"), el("ol", {}, causes.map(item)));
}

/** A comparison that the first release stored has no record SNR, overlap or causes. */
export function showComparison(comparison, experiment, tryCause) {
  const { verdict, measured_snr, record_snr, overlap, likely_causes = [], snr_upper_limit, ratio, phase_deg, delay_s, curve, scan } = comparison;
  const estimate = (found, unit) => withError(found?.value, found?.error, unit);
  const tiles = [
    tile(scan ? "SNR of all points" : "Measured SNR", measured_snr || snr_upper_limit == null ? estimate(measured_snr) : `under ${rounded(snr_upper_limit, 2)}`, `predicted ${rounded(comparison.predicted_snr)}`),
    !scan && tile("SNR of any shape", estimate(record_snr), `overlap ${rounded(overlap, 3)}`),
    tile("Ratio", estimate(ratio), "measured / predicted"),
    tile("Reduced χ²", rounded(comparison.reduced_chi2, 3), "near 1 for pure noise"),
    tile("Receiver delay", estimate(delay_s, "s"), `phase ${estimate(phase_deg, "°")}`),
  ];
  const words = [el("strong", {}, `${VERDICTS[verdict]}. `), comparison.summary];
  const against = el("p", { class: "remark", title: experiment.id }, `Compared with the ${experimentLabel(experiment)}.`);
  const source = el("div", { class: "row spread" }, against, deleting(comparison));
  shownId = comparison.id;
  fill(
    byId("measure-result"),
    el("div", { class: "stack" }, message(verdict === "agrees" ? "good" : "warning", words), el("dl", { class: "tiles" }, tiles), causeList(likely_causes, (cause) => tryCause(cause, experiment)), warnings(comparison.warnings), source),
  );
  byId("measure-figure").hidden = false;
  if (scan) return drawMeasuredScan(byId("measure-plot"), scan);
  const [unit, scaled] = scaleOf(curve.time_s, "s");
  const parts = [["I", curve.i, curve.fitted_i], ["Q", curve.q, curve.fitted_q]];
  drawFit(byId("measure-plot"), `Time (${unit})`, curve.time_s.map(scaled), comparison.baseline_q ? parts : parts.slice(0, 1), "predicted");
}
