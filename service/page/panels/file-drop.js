// Takes measured files in, with the options that their reader may need.

import { post } from "../lib/api.js";
import { button, el, fill, message, warnings } from "../lib/dom.js";
import { Form } from "../lib/form.js";
import { run } from "../lib/tasks.js";

const COLUMNS = [
  ["", "As in the file"],
  ["re_im", "I and Q"],
  ["real", "Real traces"],
  ["db", "dB"],
  ["db_deg", "dB and degrees"],
  ["db_rad", "dB and radians"],
  ["mag_deg", "Magnitude and degrees"],
  ["mag_rad", "Magnitude and radians"],
];

const OPTIONS = [
  { path: "options.axis_unit", label: "Axis unit", type: "text", placeholder: "ns, GHz, …" },
  { path: "options.columns", label: "Signal columns", options: COLUMNS },
  { path: "options.signal", label: "Signal", type: "text", placeholder: "CH1; CH2" },
  { path: "options.axes", label: "Axes, slowest first", type: "text", placeholder: "1" },
  { path: "options.axis_step", label: "Axis step" },
  { path: "options.axis_start", label: "Axis start" },
  { path: "options.parameter", label: "Parameter", type: "text", placeholder: "S21" },
  { path: "options.decimal", label: "Decimal mark", options: [["", "As in the file"], ["point", "Point"], ["comma", "Comma"]] },
  { path: "options.axis_units", label: "Units by axis", type: "text", placeholder: "tau = us; time = ns", width: "full" },
];

const parts = (text) => text.split(";").map((part) => part.trim());
/** Names, or numbers that count from 1. An empty part is an axis that the file does not hold. */
const keys = (text) => parts(text).map((part) => (/^\d+$/.test(part) ? Number(part) : part || null));
const unitsByAxis = (text) => Object.fromEntries(parts(text).map((part) => /^(.*?)\s*(?:=\s*([^=]*))?$/.exec(part)).map(([, name, unit]) => [name, unit ?? ""]));

function readOptions(form) {
  const { signal, axes, axis_units, ...plain } = form.read().options ?? {};
  return { ...plain, signal: signal && keys(signal), axes: axes && keys(axes), axis_units: axis_units && unitsByAxis(axis_units) };
}

/** The drop zone and the options' form. Files can be dropped on all of `panel`; `onStored` gets their dataset's id. */
export function fileDrop(panel, area, onStored) {
  let files = [];

  async function read() {
    const body = new FormData();
    files.forEach((file) => body.append("files", file));
    body.append("options", JSON.stringify(readOptions(options)));
    const stored = await post("v1/datasets", body);
    await onStored(stored.id);
    fill(area, message("good", `Read ${files.map(({ name }) => name).join(" and ")} as ${stored.format}.`), warnings(stored.warnings));
  }

  /** Options that were given for other files would silently overrule these, so they are cleared. */
  function take(given) {
    if (!given.length || choose.ariaBusy) return;
    files = [...given];
    options.write({});
    again.hidden = false;
    run(choose, area, read, [options]);
  }

  const input = el("input", { type: "file", multiple: true, hidden: true });
  input.addEventListener("change", () => {
    take(input.files);
    input.value = "";
  });
  const choose = button("choose", () => input.click(), "link");
  choose.ariaLabel = "Choose measured files";
  const zone = el("div", { class: "drop" }, "Drop measured files, or ", choose, input);
  panel.addEventListener("dragover", () => zone.classList.add("over"));
  panel.addEventListener("dragleave", () => zone.classList.remove("over"));
  panel.addEventListener("drop", (event) => {
    zone.classList.remove("over");
    take(event.dataTransfer.files);
  });

  const again = el("form", { novalidate: true, hidden: true });
  const options = new Form(again, [{ title: "How to read the files", folded: true, fields: OPTIONS, extra: el("p", {}, el("button", {}, "Read again")) }], {
    onSubmit: () => run(choose, area, read, [options]),
  });

  return [zone, again];
}
