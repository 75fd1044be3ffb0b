// The buttons that take an experiment out of the page: files and snippets.

import { download, hasKey } from "../lib/api.js";
import { button, el, fill, message } from "../lib/dom.js";
import { curlForCmd, curlForSh, python } from "../lib/snippets.js";
import { action } from "../lib/tasks.js";
import { preview } from "../state.js";

const FILES = [
  ["Waveform CSV", "waveform?format=csv", "waveform", "csv"],
  ["npz", "waveform?format=npz", "waveform", "npz"],
  ["Echo CSV", "trace?format=csv", "trace", "csv"],
  ["HDF5", "export", "experiment", "h5"],
];
/** The models that echodrive writes files for. */
const SYSTEMS = { "bruker-spinjet": "SpinJet files", "zi-hdawg": "HDAWG files", "qm-opx": "OPX files" };
const SNIPPETS = [["curl", curlForSh], ["curl for cmd", curlForCmd], ["Python", python]];

/** Browsers give no clipboard to a plain-HTTP page of another PC. There the text is offered ready selected. */
async function copy(text, area) {
  const shown = el("textarea", { readonly: true, "aria-label": "The request" }, text);
  const copied = await navigator.clipboard?.writeText(text).then(() => true, () => false);
  const close = button("Close", () => fill(area), "link");
  fill(area, copied ? message("good", "Copied.", close) : message("info", "Press Ctrl+C to copy.", close), shown);
  if (!copied) shown.select();
  shown.scrollIntoView({ block: "nearest" });
}

/** `experiment` gives the stored experiment, and `request` the body that makes it. With `forms`, it is the one that they show. */
export function exportButtons(area, experiment, request, forms) {
  const save = async (route, name, suffix) => {
    const { id } = await experiment();
    await download(`v1/experiments/${id}/${route}`, `${name}-${id}.${suffix}`);
  };
  const files = FILES.map(([label, route, name, suffix]) => action(label, area, () => save(route, name, suffix), { forms }));
  const forSystem = el("span", { hidden: true });
  let model;
  const offerFiles = (shown) => {
    if (!shown || shown.rig.awg.model === model) return;
    model = shown.rig.awg.model;
    forSystem.hidden = !SYSTEMS[model];
    fill(forSystem, SYSTEMS[model] && action(SYSTEMS[model], area, () => save("files", model, "zip"), { forms, look: "primary" }));
  };
  if (forms) preview.watch(offerFiles);
  else offerFiles(experiment());
  const url = new URL("v1/experiments", location.href);
  const offer = async (write) => copy(write(url.origin + url.pathname, await request(), hasKey()), area);
  const snippets = SNIPPETS.map(([label, write]) => action(label, area, () => offer(write), { forms }));
  const group = (label, buttons) => el("div", { class: "row", role: "group", "aria-label": label }, el("span", { class: "quiet" }, label), buttons);
  return [group("Download", [forSystem, ...files]), group("Copy as", snippets)];
}
