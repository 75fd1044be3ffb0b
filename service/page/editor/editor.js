// The form on the left: an experiment's request.

import { button, byId, el, fill } from "../lib/dom.js";
import { Form } from "../lib/form.js";
import { typed } from "../lib/numbers.js";
import { leaves, valueAt } from "../lib/paths.js";
import { designs, onDesignGone, preview, serverRig } from "../state.js";
import { customLists, spelledOut } from "./custom.js";
import { pulseValues } from "./pulse.js";
import { RIG_FIELDS, laidOver, withoutFields } from "./rig.js";
import { SEQUENCE_SECTIONS, SHOT_SECTION, mapPulses, toSequence, toValues } from "./sequence.js";

const DRAFT = "echodrive.draft";

const listeners = [];
const otherList = el("p", { class: "remark" });
let otherChanges = {};
/** The sequence as last read, and the last preview of a kind that is not custom, with the sequence that it was asked for. */
let [lastRead, lastNamed] = [null, {}];
/** Whether the custom lists hold the user's own work, which choosing that kind again must not replace. */
let listsAreOwn = false;

const RIG_SECTION = {
  title: "Rig changes",
  folded: true,
  fields: RIG_FIELDS,
  extra: [otherList, el("p", {}, button("Back to the server's rig", () => setRig({})))],
};

export const form = new Form(byId("editor"), [...SEQUENCE_SECTIONS, ...customLists(() => form.lists), SHOT_SECTION, RIG_SECTION], { onChange });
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
  const { sequence, rig, relaxation } = form.read({ rig: structuredClone(otherChanges) });
  const request = { sequence: toSequence(sequence), ...(leaves(rig).length && { rig }), relaxation };
  lastRead = request.sequence;
  sessionStorage.setItem(DRAFT, JSON.stringify(request));
  return request;
}

function setRig(changes) {
  otherChanges = withoutFields(changes);
  for (const field of rigSection.fields) {
    const value = valueAt({ rig: changes }, field.path);
    field.write(typeof value === "number" ? value : null);
  }
  form.changed();
}

export function writeRequest({ sequence, rig = {}, relaxation }) {
  form.write({ sequence: toValues(sequence), relaxation });
  listsAreOwn = kind.value === "custom";
  setRig(rig);
}

export function applyRigChanges(changes) {
  setRig(laidOver(readRequest().rig ?? {}, changes));
  rigSection.unfold();
  rigSection.box.scrollIntoView({ block: "nearest" });
}

export const usesDesign = (id) => form.shown.some(({ options, input }) => options && input.value.startsWith(`design:${id}:`));

export function restoreDraft() {
  const draft = sessionStorage.getItem(DRAFT);
  if (draft) writeRequest(JSON.parse(draft));
  else form.changed();
}

/** A custom sequence starts as the one that was shown before it. */
function startCustom() {
  if (kind.value !== "custom" || listsAreOwn) return;
  form.write({ sequence: mapPulses(spelledOut(lastNamed.found, lastNamed.asked), pulseValues) }, form.lists);
}

/** An empty field shows, in grey, the value that stands for it. */
function showDefaults(prefix, body) {
  for (const field of form.shown.filter(({ path, options }) => path.startsWith(prefix) && !options)) {
    const value = valueAt(body, field.path);
    const known = typeof value === "number" && (prefix === "rig." || !field.input.value);
    field.input.placeholder = known ? typed(Number(value.toPrecision(6)), field.power) : (field.placeholder ?? "");
  }
}

kind.addEventListener("input", startCustom);
for (const { box } of form.lists) {
  box.addEventListener("input", () => (listsAreOwn = true));
  box.addEventListener("click", ({ target }) => (listsAreOwn ||= target.matches("button")));
}
designs.watch(() => form.renewOptions());
onDesignGone(() => form.changed());
serverRig.watch((rig) => showDefaults("rig.", { rig }));
preview.watch((found) => {
  if (!found) return;
  showDefaults("sequence.", found);
  if (found.sequence.kind !== "custom") lastNamed = { found, asked: lastRead };
});
