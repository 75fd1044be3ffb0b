// Fits a dataset, and offers the result to the form.

import { applyRigChanges, form as editorForm, readRequest } from "../editor/editor.js";
import { get, post } from "../lib/api.js";
import { button, byId, el, fill, message, setOptions, warnings } from "../lib/dom.js";
import { Form } from "../lib/form.js";
import { rounded, when, withError } from "../lib/numbers.js";
import { leaves } from "../lib/paths.js";
import { drawFit, scaleOf } from "../lib/plots.js";
import { onOpen } from "../lib/tabs.js";
import { latestOnly, refusal, report, run } from "../lib/tasks.js";
import { compared } from "../state.js";
import { FITS, sectionsWith } from "./calibrate-fields.js";
import { datasetPicker, refreshDatasets, rowOf } from "./datasets.js";

const UNITS = [[/_per_s$/, "1/s"], [/_s$/, "s"], [/_hz$/, "Hz"], [/_deg$/, "°"], [/(^|_)volts$/, "V"]];
const unitOf = (name) => UNITS.find(([suffix]) => suffix.test(name))?.[1] ?? "";

const [area, list] = [byId("calibrate-messages"), byId("calibration-list")];
const records = el("div", { class: "stack" });
const nextSignal = latestOnly();
const picker = datasetPicker(byId("calibrate-data"), byId("calibrate"), area);
const form = new Form(byId("calibrate-form"), sectionsWith(records), {
  onChange: () => (byId("calibrate-data").hidden = form.field("kind").input.value === "rig"),
  onSubmit: () => run(byId("fit"), area, fit, byId("calibrate-data").hidden ? [form, editorForm] : [form, picker, editorForm]),
});

function listRecords(all) {
  const boxes = all.map(({ label }, place) => el("label", {}, el("input", { type: "checkbox", checked: place === 0 }), " ", label));
  fill(records, boxes.length ? boxes : el("p", { class: "remark" }, "None yet. Compare a record under Measure first."));
}

function requestOfForm() {
  const { free, rows, ...fields } = form.read();
  if (fields.kind !== "rig") return { ...fields, ...picker.read(), rows: rowOf(rows) };
  const boxes = records.querySelectorAll("input");
  const [first, ...more] = compared.value.filter((_, place) => boxes[place].checked).map(({ measured }) => measured);
  if (!first) throw refusal("Tick at least one compared record.");
  return { ...fields, ...first, more, fields: Object.keys(free).filter((name) => free[name]) };
}

async function fit() {
  const request = { ...requestOfForm(), rig: readRequest().rig };
  fill(area, message("info", "Fitting…"));
  const calibration = await post("v1/calibrations", request);
  nextSignal();
  fill(area);
  await refreshList(calibration.id);
  show(calibration);
}

function show({ kind, values, errors, rig_changes, reduced_chi2, notes, warnings: cautions, curve }) {
  const apply = async () => {
    applyRigChanges(rig_changes);
    fill(area, message("good", "The form's rig changes now hold this fit. The server's rig stays as it is."));
  };
  const applying = leaves(rig_changes).length ? button("Apply to the form", () => run(applying, area, apply, [editorForm]), "primary") : null;
  const estimates = Object.entries(values).map(([name, value]) =>
    el("div", {}, el("dt", {}, name), el("dd", {}, withError(value, errors[name], unitOf(name)))),
  );
  const card = el(
    "div",
    { class: "card stack" },
    el("div", { class: "row spread" }, el("h2", {}, FITS[kind]), applying),
    el("dl", { class: "estimates" }, estimates),
    el("p", { class: "remark" }, [`Errors are one standard deviation. Reduced χ² is ${rounded(reduced_chi2, 3)}.`, ...notes].join(" ")),
    warnings(cautions),
  );
  fill(byId("calibrate-result"), card);

  const base = unitOf(curve.x_name);
  const [unit, scaled] = ["s", "Hz", "V"].includes(base) ? scaleOf(curve.x, base) : [null, (value) => value];
  const title = unit ? `${curve.x_name.replace(/_(s|hz|volts)$/, "").replaceAll("_", " ").replace(/^./, (letter) => letter.toUpperCase())} (${unit})` : curve.x_name;
  const parts = curve.measured_imag
    ? [["I", curve.measured, curve.fitted], ["Q", curve.measured_imag, curve.fitted_imag]]
    : [["", curve.measured, curve.fitted]];
  byId("calibrate-figure").hidden = false;
  drawFit(byId("calibrate-plot"), title, curve.x.map(scaled), parts, "fitted");
}

async function refreshList(chosen) {
  const { items } = await get("v1/calibrations?limit=200");
  const options = items.map(({ id, kind, created }) => [id, `${FITS[kind]}, ${when(created)}`]);
  setOptions(list, [["", items.length ? "Choose one" : "None yet"], ...options], chosen);
}

const complain = (error) => report(error, area);

list.addEventListener("change", () => list.value && get(`v1/calibrations/${list.value}`, nextSignal()).then(show).catch(complain));
onOpen("calibrate", () => Promise.all([refreshDatasets(), refreshList()]).catch(complain));
compared.watch(listRecords);
listRecords([]);
