// The stored experiments.

import { openExperiment, requestOf } from "../editor/experiment.js";
import { get } from "../lib/api.js";
import { button, byId, card, el, fill, warnings } from "../lib/dom.js";
import { rounded, si, when } from "../lib/numbers.js";
import { deleteButton } from "../lib/stored.js";
import { onOpen, openTab } from "../lib/tabs.js";
import { action, latestOnly, reportIn } from "../lib/tasks.js";
import { KINDS, VERDICTS, experimentLabel } from "../names.js";
import { compared, loaded } from "../state.js";
import { exportButtons } from "./exports.js";
import { openComparison } from "./measure.js";

const [area, detail, rows, more] = ["messages", "detail", "rows", "more"].map((name) => byId(`history-${name}`));
const [nextList, nextDetail] = [latestOnly(), latestOnly()];
const complain = reportIn(area);
let older = null;
let shownId = null;

function rowOf({ id, created, kind, snr, duration_s }) {
  const choose = button(when(created), () => showDetail(id).then(() => detail.focus(), complain), "link");
  const cells = [choose, KINDS[kind], rounded(snr), si(duration_s, "s"), id === loaded.value?.id ? `${id} (loaded)` : id];
  return el("tr", { "data-id": id, "aria-current": String(id === shownId) }, cells.map((cell) => el("td", {}, cell)));
}

async function showPage(before) {
  const { items, total, next } = await get(`v1/experiments?limit=50${before == null ? "" : `&before=${before}`}`, nextList());
  if (before == null) fill(rows);
  rows.append(...items.map(rowOf));
  older = next;
  more.hidden = next === null;
  fill(byId("history-count"), total ? `${rows.children.length} of ${total}` : "An experiment is stored when you save, upload, download or compare it.");
}

function deletionOf(experiment) {
  const afterwards = () => {
    compared.set(compared.value.filter(({ measured }) => measured.experiment_id !== experiment.id));
    if (shownId === experiment.id) closeDetail();
    openTab("history");
  };
  return { path: `v1/experiments/${experiment.id}`, what: `the ${experimentLabel(experiment)}`, lines: ["Its comparisons go with it."], afterwards };
}

function closeDetail() {
  shownId = null;
  fill(detail);
}

async function showDetail(id) {
  const signal = nextDetail();
  const [experiment, comparisons] = await Promise.all([get(`v1/experiments/${id}`, signal), get(`v1/experiments/${id}/comparisons?limit=20`, signal)]);
  const { timing, waveform, prediction } = experiment;
  const open = async () => {
    await openExperiment(experiment);
    openTab("predict");
  };
  const overlay = (item) =>
    action(`${VERDICTS[item.verdict]}, ${when(item.created)}`, area, async () => openComparison(await get(`v1/comparisons/${item.id}`), experiment), { look: "link" });
  const facts = [timing.tau_s && `τ = ${si(timing.tau_s, "s")}`, timing.pulses.length === 1 ? "1 pulse" : `${timing.pulses.length} pulses`, `peak ${si(waveform.peak_volts, "V")}`, prediction ? `SNR ${rounded(prediction.snr)}` : "not predicted"];
  const copied = el("div", { class: "messages", "aria-live": "polite" });
  const shown = card(
    experimentLabel(experiment),
    [action("Open in the form", area, open, { look: "primary" }), deleteButton(area, () => deletionOf(experiment))],
    el("p", { class: "quiet" }, facts.filter(Boolean).join(", ")),
    warnings(experiment.warnings),
    comparisons.total > 0 && el("div", { class: "row" }, el("span", { class: "quiet" }, "Latest comparisons"), comparisons.items.map(overlay)),
    el("div", { class: "row spread" }, exportButtons(copied, () => experiment, () => requestOf(experiment))),
    copied,
  );
  shownId = id;
  for (const row of rows.children) row.ariaCurrent = String(row.dataset.id === id);
  fill(area);
  fill(detail, shown);
}

more.addEventListener("click", () => showPage(older).catch(complain));
onOpen("history", () => {
  showPage().catch(complain);
  // Its comparisons may have changed in the meantime.
  if (shownId) showDetail(shownId).catch((error) => (error.status === 404 ? closeDetail() : complain(error)));
});
