// The form on the left: an experiment's request.

import { get, post } from "../lib/api.js";
import { button, byId, el, fill } from "../lib/dom.js";
import { Form } from "../lib/form.js";
import { typed } from "../lib/numbers.js";
import { leaves, same, valueAt } from "../lib/paths.js";
import { designs, preview, sameExperiment, serverRig } from "../state.js";
import { RIG_FIELDS, changesFrom, laidOver, withoutFields } from "./rig.js";
import { PLACES, SEQUENCE_SECTIONS, SequenceFields } from "./sequence.js";

const DRAFT = "echodrive.draft";

const listeners = [];
const otherList = el("p", { class: "remark" });
let otherChanges = {};
let lastStored = null;

const rigSection = {
  title: "Rig changes",
  folded: true,
  fields: RIG_FIELDS,
  extra: [otherList, el("p", {}, button("Back to the server's rig", () => setRig({})))],
};

export const form = new Form(byId("editor"), [...SEQUENCE_SECTIONS, rigSection], { onChange });
const sequenceFields = new SequenceFields(form);

export const onEdit = (listener) => listeners.push(listener);

function onChange() {
  const others = leaves(otherChanges).map(([path, value]) => `${path} = ${Array.isArray(value) ? "a table" : value}`);
  const count = others.length + RIG_FIELDS.filter(({ path }) => form.field(path).input.value.trim()).length;
  fill(otherList, others.length ? `Also: ${others.join("; ")}` : null);
  fill(form.sections.at(-1).heading, rigSection.title, count ? ` (${count})` : null);
  listeners.forEach((listener) => listener());
}

/** Throws a problem if a field's text will not do. */
export function readRequest() {
  const { sequence, rig, relaxation } = form.read({ rig: structuredClone(otherChanges) });
  const request = { sequence: sequenceFields.toSequence(sequence), ...(leaves(rig).length && { rig }), relaxation };
  sessionStorage.setItem(DRAFT, JSON.stringify(request));
  return request;
}

function writeRig(changes) {
  otherChanges = withoutFields(changes);
  for (const { path } of RIG_FIELDS) {
    const value = valueAt({ rig: changes }, path);
    form.field(path).write(typeof value === "number" ? value : null);
  }
}

function setRig(changes) {
  writeRig(changes);
  form.changed();
}

export function writeRequest({ sequence, rig = {}, relaxation }) {
  form.write({ sequence: sequenceFields.toValues(sequence), relaxation });
  setRig(rig);
}

export function applyRigChanges(changes) {
  setRig(laidOver(readRequest().rig ?? {}, changes));
  const { box } = form.sections.at(-1);
  box.open = true;
  box.scrollIntoView({ block: "nearest" });
}

/** A reference in place of a pulse's thousands of values, if its design is still stored. */
async function shortened(pulse) {
  if (!designs.value.some(({ id }) => id === pulse.design)) return pulse;
  const design = await get(`v1/designs/${pulse.design}`);
  const { phase_deg } = pulse;
  const own = design.pulse ? [[undefined, design.pulse]] : ["excite", "refocus"].map((role) => [role, design.sequence[role]]);
  const found = own.find(([, one]) => same({ ...one, phase_deg }, pulse));
  return found ? { shape: "design", design: design.id, role: found[0], phase_deg } : pulse;
}

/** The request that makes a stored experiment again. */
export async function requestOf({ sequence, rig, relaxation }) {
  const pulses = {};
  for (const place of Object.keys(PLACES).filter((name) => sequence[name])) pulses[place] = await shortened(sequence[place]);
  return { sequence: { ...sequence, ...pulses }, rig: changesFrom(serverRig.value, rig), relaxation };
}

export function restoreDraft() {
  const draft = sessionStorage.getItem(DRAFT);
  if (draft) writeRequest(JSON.parse(draft));
  else form.changed();
}

/** What the form shows, as a stored experiment. It is stored once, however often it is asked for. */
export async function storedExperiment() {
  const request = readRequest();
  if (lastStored && (same(lastStored.request, request) || sameExperiment(lastStored.experiment, preview.value))) {
    try {
      return await get(`v1/experiments/${lastStored.experiment.id}`);
    } catch (error) {
      if (error.status !== 404) throw error;
    }
  }
  const experiment = await post("v1/experiments", request);
  lastStored = { request, experiment };
  return experiment;
}

export async function openExperiment(experiment) {
  writeRequest(await requestOf(experiment));
  lastStored = { request: null, experiment };
}

/** An empty field shows, in grey, the value that stands for it. */
function showDefaults(prefix, body) {
  for (const field of form.shown.filter(({ path, options }) => path.startsWith(prefix) && !options)) {
    const value = valueAt(body, field.path);
    const known = typeof value === "number" && (prefix === "rig." || !field.input.value);
    field.input.placeholder = known ? typed(Number(value.toPrecision(6)), field.power) : (field.placeholder ?? "");
  }
}

designs.watch((listed) => sequenceFields.offer(listed));
serverRig.watch((rig) => {
  lastStored = null;
  showDefaults("rig.", { rig });
});
preview.watch((found) => found && showDefaults("sequence.", found));
