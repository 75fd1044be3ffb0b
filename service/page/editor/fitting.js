// Fits the page to the rig: its units, the echo that it opens on, and what follows from the rig as the form has it.

import { get, patiently, pause, post } from "../lib/api.js";
import { byId, fill } from "../lib/dom.js";
import { suitForms } from "../lib/form.js";
import { leaves, same } from "../lib/paths.js";
import { latestOnly, reportIn } from "../lib/tasks.js";
import { scales } from "../lib/units.js";
import { derived, serverRig, suggested } from "../state.js";
import { onEdit, openForm, readRig } from "./editor.js";
import { RIG_FIELDS, derivedValue } from "./rig.js";

const TYPING_S = 0.2;
const RETRY_S = 1;
const nextSignal = latestOnly();
/** The rig changes that `derived` and `suggested` are for, or are being fetched for. */
let asked = null;

/** A rig on which no pulse fits has no suggestion. The preview then says why. */
async function factsOf(rig, signal) {
  const ask = (path) => patiently(() => (leaves(rig).length ? post(path, { rig }, signal) : get(path, signal)));
  return Promise.all([ask("v1/rig/derived"), ask("v1/rig/suggested").catch((error) => (error.status ? null : Promise.reject(error)))]);
}

async function follow() {
  let rig = null;
  try {
    rig = readRig();
  } catch {} // the preview puts the fault beside its field
  if (rig && same(rig, asked)) return;
  const signal = nextSignal();
  asked = rig;
  derived.set(null);
  await pause(TYPING_S);
  if (!rig || signal.aborted) return;
  try {
    const [figures, suggestion] = await factsOf(rig, signal);
    if (signal.aborted) return;
    derived.set(figures);
    suggested.set(suggestion);
  } catch (error) {
    if (!signal.aborted && error.status !== 422) asked = null;
  }
}

/** Until then only the top bar shows, so that nothing is typed in a unit that is about to change. */
export async function fitToRig() {
  let facts;
  while (!(facts = await factsOf({}).catch(reportIn(byId("opening"))))) await pause(RETRY_S);
  const [figures, suggestion] = facts;
  const own = RIG_FIELDS.map(({ path }) => [path, derivedValue(figures, path)]).filter(([, value]) => value);
  const time = suggestion?.sequence.tau_s ?? figures.pi_pulse_s;
  Object.assign(scales, Object.fromEntries(own), { time, frequency: figures.linewidth_hz, rate: suggestion?.sequence.repetition_rate_hz });
  suitForms();
  asked = {};
  derived.set(figures);
  suggested.set(suggestion);
  onEdit(follow);
  fill(byId("opening"));
  byId("work").hidden = byId("upload").disabled = false;
  openForm();
  // A service that comes back may have another rig.
  serverRig.watch((rig, before) => {
    if (!before || same(before, rig)) return;
    asked = null;
    follow();
  });
}
