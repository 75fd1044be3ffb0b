// Chooses among the stored datasets, and deletes them. All panels share the choice.

import { get } from "../lib/api.js";
import { el, fill } from "../lib/dom.js";
import { Form } from "../lib/form.js";
import { rounded, when } from "../lib/numbers.js";
import { choicesOf, deleteButton } from "../lib/stored.js";
import { FREQUENCY, TIME, quantity } from "../lib/units.js";
import { datasets } from "../state.js";
import { fileDrop } from "./file-drop.js";

/** The fields that say how a record was taken. */
export const RECORD = {
  timeZero: { path: "time_zero", label: "Time counts from", options: [["", "As usual"], ["shot", "The shot's start"], ["window", "The first window"]], hint: "It is usually the first window in a scan, and otherwise the shot's start." },
  timeOffset: { path: "time_offset_s", label: "Time offset", ...TIME, placeholder: "0" },
  row: { path: "row", label: "Row", type: "text", placeholder: "0, 1, … or mean" },
  intermediate: { path: "if_hz", label: "IF", ...FREQUENCY, placeholder: "0" },
  delay: { path: "delay_s", label: "Receiver delay", ...TIME, placeholder: "fitted" },
  swap: { path: "swap_iq", label: "Exchange I and Q", type: "check" },
};

export const datasetLabel = ({ files, format, created }) => `${format === "json" ? "Record" : files[0].name}, ${when(created)}`;
const chosenItem = () => datasets.value.items.find(({ id }) => id === datasets.value.chosen);

function extentOf({ name, points, start, stop, unit }) {
  const range = ["s", "Hz", "V"].includes(unit) ? `${quantity(start, unit)} to ${quantity(stop, unit)}` : `${rounded(start)} to ${rounded(stop)} ${unit ?? "(no unit)"}`;
  return `${name}: ${points} points, ${range}`;
}

export async function refreshDatasets(chosen) {
  const { items } = await get("v1/datasets?limit=200");
  const wanted = chosen ?? datasets.value.chosen;
  datasets.set({ items, chosen: items.some(({ id }) => id === wanted) ? wanted : "" });
}

/** Fills `container`, and returns the form that holds the chosen `dataset_id`. */
export function datasetPicker(container, panel, area) {
  const describeDeletion = () => ({
    path: `v1/datasets/${datasets.value.chosen}`,
    what: `the dataset “${datasetLabel(chosenItem())}”`,
    lines: ["The service's copies of its files go with it."],
    ifRefused: "Open its comparisons from the history, and delete them first.",
    afterwards: () => refreshDatasets().then(() => field.focus()),
  });
  const deleting = deleteButton(area, describeDeletion, { look: "link remove" });
  deleting.ariaLabel = "Delete the dataset";
  deleting.hidden = true;

  const extent = el("p", { class: "remark" });
  const spec = { path: "dataset_id", label: "Dataset", options: () => choicesOf(datasets.value.items, datasetLabel), required: true, width: "full" };
  const picker = new Form(el("form"), [{ title: "Measured data", fields: [spec], extra: [extent, deleting] }], {
    onChange: () => datasets.set({ ...datasets.value, chosen: field.input.value }),
  });
  const [field] = picker.fields;
  datasets.watch(({ chosen }) => {
    field.write(chosen);
    fill(extent, chosenItem()?.axes.map(extentOf).join("; "));
    deleting.hidden = !chosen;
    picker.clearFaults();
  });

  fill(container, picker.element, fileDrop(panel, area, refreshDatasets));
  return picker;
}

/** A row as typed: a number, or a word such as mean. */
export const rowOf = (text) => (/^\d+$/.test(text ?? "") ? Number(text) : text?.toLowerCase());
