// The form on the left: an experiment's request.

import { patiently, post } from "../lib/api.js";
import { button, byId, el, fill } from "../lib/dom.js";
import { Form } from "../lib/form.js";
import { leaves, setAt, valueAt } from "../lib/paths.js";
import { action, refusal } from "../lib/tasks.js";
import { derived, designs, onDesignGone, preview, suggested } from "../state.js";
import { customLists, spelledOut } from "./custom.js";
import { pulseValues } from "./pulse.js";
import { RIG_FIELDS, derivedValue, laidOver, replaces, rigFieldFor, withoutFields } from "./rig.js";
import { SCAN_SECTION, scanValues, toScan } from "./scan.js";
import { SEQUENCE_SECTIONS, SHOT_SECTION, mapPulses, toSequence, toValues } from "./sequence.js";

const DRAFT = "echodrive.draft";
/** A draft is dropped if the τ or the rate that suits the server's rig has changed by more than this factor. */
const OTHER_RIG = 3;

const listeners = [];
const otherList = el("p", { class: "remark" });
let otherChanges = {};
/** The sequence as last read, and the last preview of a kind that is not custom, with the sequence that it was asked for. */
let [lastRead, lastNamed] = [null, {}];
/** Whether the custom lists hold the user's own work, which choosing that kind again must not replace. */
let listsAreOwn = false;
/** The τ and the rate that suit the server's rig. */
let usual = [];

const RIG_SECTION = {
  title: "Rig changes",
  folded: true,
  fields: RIG_FIELDS,
  extra: [otherList, el("p", {}, button("Back to the server's rig", () => setRig({})))],
};

export const suitButton = () => action("Start from an echo that suits the rig", byId("predict-messages"), suitRig, { look: "link small" });
const [FIRST_SECTION, ...PULSE_SECTIONS] = SEQUENCE_SECTIONS;
const TOP_SECTION = { ...FIRST_SECTION, extra: el("p", {}, suitButton()) };

export const form = new Form(byId("editor"), [TOP_SECTION, ...PULSE_SECTIONS, ...customLists(() => form.lists), SHOT_SECTION, SCAN_SECTION, RIG_SECTION], { onChange });
const rigSection = form.parts.at(-1);
const kind = form.field("sequence.kind").input;

export const onEdit = (listener) => listeners.push(listener);

function onChange() {
  const others = leaves(otherChanges).map(([path, value]) => `${path} = ${Array.isArray(value) ? "a table" : value}`);
  const count = others.length + rigSection.fields.filter(({ input }) => input.value.trim()).length;
  fill(otherList, others.length ? `Also: ${others.join("; ")}` : null);
  fill(rigSection.heading, rigSection.title, count ? ` (${count})` : null);
  listeners.forEach((listener) => listener());
}

/** Throws a problem if a field's text will not do. */
export function readRequest() {
  const { rig, relaxation, predict, ...values } = form.read({ rig: structuredClone(otherChanges) });
  const sequence = toSequence(values.sequence);
  const scan = toScan(values.scan, sequence);
  const request = { sequence, ...(scan && { scan }), ...(leaves(rig).length && { rig }), relaxation, ...(!predict && { predict }) };
  lastRead = request.sequence;
  sessionStorage.setItem(DRAFT, JSON.stringify({ request, usual }));
  return request;
}

/** The rig changes alone, whatever the sequence's fields hold. Throws a problem if a field's text will not do. */
export function readRig() {
  const body = { rig: structuredClone(otherChanges) };
  for (const field of rigSection.fields.filter(({ input }) => input.value.trim())) {
    try {
      setAt(body, field.path, field.read());
    } catch (error) {
      throw refusal(`Check the rig's field “${field.label}”. ${error.message}`);
    }
  }
  return body.rig;
}

function setRig(changes) {
  otherChanges = withoutFields(changes);
  for (const field of rigSection.fields) {
    const value = valueAt({ rig: changes }, field.path);
    field.write(rigFieldFor(field.path.replace("rig.", ""), value) ? value : null);
  }
  form.changed();
}

/** A value takes the place of the other ways to give the same thing, as it does in the server's rig. */
function clearRivals({ target }) {
  if (!target.value.trim()) return;
  const given = target.name.replace("rig.", "");
  for (const field of rigSection.fields) if (replaces(given, field.path.replace("rig.", ""))) field.write(null);
}

export function writeRequest({ sequence, scan, rig = {}, relaxation, predict }) {
  form.write({ sequence: toValues(sequence), scan: scanValues(scan, sequence), relaxation, predict });
  listsAreOwn = kind.value === "custom";
  setRig(rig);
}

export function applyRigChanges(changes) {
  setRig(laidOver(readRequest().rig ?? {}, changes));
  showRigChanges();
}

export function showRigChanges() {
  rigSection.unfold();
  rigSection.box.scrollIntoView({ block: "nearest" });
}

export const usesDesign = (id) => form.shown.some(({ options, input }) => options && input.value.startsWith(`design:${id}:`));

/** The rig changes stay as they are typed. */
function writeSuggestion() {
  form.write({ sequence: toValues(suggested.value?.sequence ?? { kind: "hahn" }) }, form.parts.slice(0, -1));
  listsAreOwn = false;
  form.changed();
}

async function suitRig() {
  suggested.set(await patiently(() => post("v1/rig/suggested", { rig: readRig() })));
  writeSuggestion();
}

/** With this tab's draft, unless that was for quite another rig. */
export function openForm() {
  const draft = JSON.parse(sessionStorage.getItem(DRAFT));
  usual = suggested.value ? [suggested.value.sequence.tau_s, suggested.value.sequence.repetition_rate_hz] : [];
  const alike = (value, k) => Math.abs(Math.log(value / draft.usual?.[k])) <= Math.log(OTHER_RIG);
  if (draft?.request && usual.every(alike)) writeRequest(draft.request);
  else writeSuggestion();
}

/** A custom sequence starts as the one that was shown before it. */
function startCustom() {
  if (kind.value !== "custom" || listsAreOwn) return;
  form.write({ sequence: mapPulses(spelledOut(lastNamed.found, lastNamed.asked), pulseValues) }, form.lists);
}

kind.addEventListener("input", startCustom);
rigSection.box.addEventListener("input", clearRivals);
for (const { box } of form.lists) {
  box.addEventListener("input", () => (listsAreOwn = true));
  box.addEventListener("click", ({ target }) => (listsAreOwn ||= target.matches("button")));
}
designs.watch(() => form.renewOptions());
onDesignGone(() => form.changed());
derived.watch((found) => found && rigSection.fields.forEach((field) => field.options || field.suggest(derivedValue(found, field.path))));
suggested.watch((found) => {
  const starts = { "sequence.tau_s": found?.sequence.tau_s, "sequence.wait_s": found?.wait_s };
  for (const field of form.fields) field.initial = starts[field.path] ?? field.initial;
});
preview.watch((found) => {
  if (!found) return;
  for (const field of form.shown.filter(({ path, type }) => path.startsWith("sequence.") && ["number", "whole"].includes(type))) {
    field.suggest(field.input.value ? null : valueAt(found, field.path));
  }
  if (found.sequence.kind !== "custom") lastNamed = { found, asked: lastRead };
});
