// The stored experiments.

import { openExperiment, requestOf } from "../editor/experiment.js";
import { get } from "../lib/api.js";
import { button, byId, card, el, fill, warnings } from "../lib/dom.js";
import { when } from "../lib/numbers.js";
import { deleteButton } from "../lib/stored.js";
import { onOpen, openTab } from "../lib/tabs.js";
import { action, latestOnly, reportIn } from "../lib/tasks.js";
import { quantity } from "../lib/units.js";
import { KINDS, VERDICTS, experimentLabel, snrLabel, strengthOf } from "../names.js";
import { compared, loaded } from "../state.js";
import { exportButtons } from "./exports.js";
import { counted, pulseWords, rigWords, settingWords } from "./history-row.js";
import { openComparison } from "./measure.js";

const MOST_CHANGES = 4;
const [area, detail, rows, more] = ["messages", "detail", "rows", "more"].map((name) => byId(`history-${name}`));
const [nextList, nextDetail] = [latestOnly(), latestOnly()];
const complain = reportIn(area);
let older = null;
let shownId = null;

const lines = (texts, look) => texts.map((text) => el("div", { class: look }, text));

function rowOf({ id, created, kind, snr, outline }) {
  const choose = button(when(created), () => showDetail(id).then(() => detail.focus(), complain), "link");
  const { sequence, echoes, ideal_snr } = outline;
  const changes = rigWords(outline);
  const cells = [
    [choose, lines([id === loaded.value?.id ? `${id.slice(0, 8)} (loaded)` : id.slice(0, 8)], "remark")],
    [echoes > 1 ? `${KINDS[kind]}, ${echoes} echoes` : KINDS[kind], lines([settingWords(outline).join(", ")], "remark")],
    quantity(sequence.tau_s, "s", 6),
    quantity(sequence.repetition_rate_hz, "Hz"),
    lines(pulseWords(outline)),
    changes.length ? el("div", { title: changes.join("\n") }, lines(changes.length > MOST_CHANGES ? [...changes.slice(0, MOST_CHANGES - 1), `and ${changes.length - MOST_CHANGES + 1} more`] : changes)) : lines(["The server's"], "quiet"),
    snr === null ? "Not predicted" : snrLabel({ snr, ideal_snr }),
  ];
  return el("tr", { "data-id": id, "aria-current": String(id === shownId) }, cells.map((cell) => el("td", {}, cell)));
}

async function showPage(before) {
  const { items, total, next } = await get(`v1/experiments?limit=50${before == null ? "" : `&before=${before}`}`, nextList());
  if (before == null) fill(rows);
  rows.append(...items.filter(({ outline }) => outline).map(rowOf));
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
  const { timing, waveform } = experiment;
  const open = async () => {
    await openExperiment(experiment);
    openTab("predict");
  };
  const overlay = (item) =>
    action(`${VERDICTS[item.verdict]}, ${when(item.created)}`, area, async () => openComparison(await get(`v1/comparisons/${item.id}`), experiment), { look: "link" });
  const facts = [timing.tau_s && `τ = ${quantity(timing.tau_s, "s")}`, counted(timing.pulses.length, "pulse", "pulses"), `shot ${quantity(timing.duration_s, "s")}`, `peak ${strengthOf(waveform)}`, `id ${id}`];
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
