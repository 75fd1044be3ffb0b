// The stored experiments.

import { openExperiment, requestOf } from "../editor/editor.js";
import { KINDS } from "../editor/sequence.js";
import { get, remove } from "../lib/api.js";
import { button, byId, el, fill, warnings } from "../lib/dom.js";
import { rounded, si, when } from "../lib/numbers.js";
import { ask } from "../lib/questions.js";
import { onOpen, openTab } from "../lib/tabs.js";
import { latestOnly, report, run } from "../lib/tasks.js";
import { loaded } from "../state.js";
import { exportButtons } from "./exports.js";
import { VERDICTS, showComparison } from "./measure.js";

const [area, detail, rows, more] = ["messages", "detail", "rows", "more"].map((name) => byId(`history-${name}`));
const [nextList, nextDetail] = [latestOnly(), latestOnly()];
const complain = (error) => report(error, area);
const action = (label, work, look) => button(label, (event) => run(event.currentTarget, area, work), look);
let older = null;

function rowOf({ id, created, kind, snr, duration_s }) {
  const choose = button(when(created), () => showDetail(id, row).catch(complain), "link");
  const cells = [choose, KINDS[kind], rounded(snr), si(duration_s, "s"), id === loaded.value?.id ? `${id} (loaded)` : id];
  const row = el("tr", {}, cells.map((cell) => el("td", {}, cell)));
  return row;
}

async function showPage(before) {
  const { items, total, next } = await get(`v1/experiments?limit=50${before == null ? "" : `&before=${before}`}`, nextList());
  if (before == null) fill(rows);
  rows.append(...items.map(rowOf));
  older = next;
  more.hidden = next === null;
  fill(byId("history-count"), total ? `${rows.children.length} of ${total}` : "An experiment is stored when you save, upload, download or compare it.");
}

async function discard({ id, created, sequence }) {
  const title = `Delete the ${KINDS[sequence.kind]} of ${when(created)}?`;
  if (!(await ask({ title, lines: ["Its comparisons go with it. This cannot be undone."], yes: "Delete", no: "Keep" }))) return;
  await remove(`v1/experiments/${id}`);
  fill(detail);
  openTab("history");
}

async function showDetail(id, row) {
  const signal = nextDetail();
  const [experiment, comparisons] = await Promise.all([get(`v1/experiments/${id}`, signal), get(`v1/experiments/${id}/comparisons?limit=20`, signal)]);
  const { sequence, timing, waveform, prediction } = experiment;
  const open = async () => {
    await openExperiment(experiment);
    openTab("predict");
  };
  const overlay = (item) =>
    action(`${VERDICTS[item.verdict]}, ${when(item.created)}`, async () => {
      const comparison = await get(`v1/comparisons/${item.id}`);
      openTab("measure");
      showComparison(comparison, experiment);
    }, "link");
  const facts = [timing.tau_s && `τ = ${si(timing.tau_s, "s")}`, `${timing.pulses.length} pulses`, `peak ${si(waveform.peak_volts, "V")}`, `SNR ${rounded(prediction.snr)}`];
  const copied = el("div", { class: "messages", "aria-live": "polite" });
  const card = el(
    "div",
    { class: "card stack" },
    el(
      "div",
      { class: "row spread" },
      el("h2", {}, `${KINDS[sequence.kind]} of ${when(experiment.created)}`),
      el("div", { class: "row" }, action("Open in the form", open, "primary"), action("Delete", () => discard(experiment))),
    ),
    el("p", { class: "quiet" }, facts.filter(Boolean).join(", ")),
    warnings(experiment.warnings),
    comparisons.total > 0 && el("div", { class: "row" }, el("span", { class: "quiet" }, "Latest comparisons"), comparisons.items.map(overlay)),
    el("div", { class: "row spread" }, exportButtons(copied, () => experiment, () => requestOf(experiment))),
    copied,
  );
  for (const other of rows.children) other.ariaCurrent = String(other === row);
  fill(area);
  fill(detail, card);
  detail.focus();
}

more.addEventListener("click", () => showPage(older).catch(complain));
onOpen("history", () => showPage().catch(complain));
