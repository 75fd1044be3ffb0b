// Watches the AWG, and uploads, starts and stops.

import { form } from "../editor/editor.js";
import { storedExperiment } from "../editor/experiment.js";
import { get, pause, post } from "../lib/api.js";
import { button, byId, fill, message, warnings } from "../lib/dom.js";
import { sentence } from "../lib/faults.js";
import { rounded } from "../lib/numbers.js";
import { ask } from "../lib/questions.js";
import { refusal, run } from "../lib/tasks.js";
import { quantity } from "../lib/units.js";
import { experimentLabel, strengthOf } from "../names.js";
import { awgKind, loaded, preview, sameExperiment, serverRig, tuneup } from "../state.js";
import { showStatus } from "./awg-status.js";

const POLL_S = 1.5;
const PATIENCE_MS = 6000;
/** A run that the page starts by itself ends after this long, even if the page is closed meanwhile. */
const OWN_RUN_S = 120;
const CHANGED = "What is loaded changed in the meantime, so nothing was started.";
const area = byId("awg-messages");

/** The last answer, or what stands for the lack of one. */
let status = { state: "unknown" };
/** What this page is doing to the AWG. */
let doing = null;
/** Rises with each command and its answer, so that a look from before either is dropped. */
let epoch = 0;
let looking = null;
/** Aborted by Stop, which so calls off an upload or a start that has not been sent yet. */
let untilStop = new AbortController();

export const stopSignal = () => untilStop.signal;
const render = () => showStatus(status, doing);

async function accept(answer) {
  status = answer;
  if (answer.simulated !== undefined) awgKind.set(answer.export_only ? "export" : answer.simulated ? "simulated" : "real");
  const id = answer.experiment_id;
  if (id && id !== loaded.value?.id) {
    render();
    const experiment = await get(`v1/experiments/${id}`).catch(() => null);
    if (status.experiment_id === id) loaded.set(experiment);
  } else if (!id && answer.state !== "busy") loaded.set(null);
  render();
}

async function look() {
  const asked = epoch;
  const slow = setTimeout(() => asked === epoch && accept({ simulated: status.simulated, state: "unknown" }), PATIENCE_MS);
  let answer;
  try {
    if (!serverRig.value || status.error) serverRig.set(await get("v1/rig"));
    answer = await get("v1/awg");
  } catch (error) {
    const simulated = status.simulated ?? (serverRig.value ? serverRig.value.awg.resource === "simulated" : undefined);
    answer = [409, 429].includes(error.status) ? { simulated, state: "busy" } : { simulated, state: "unknown", error: error.message };
  }
  clearTimeout(slow);
  if (asked === epoch) await accept(answer);
}

export async function watchAwg() {
  for (;;) {
    if (!doing) await (looking = look());
    await pause(POLL_S);
  }
}

/** After a failure nothing is assumed: the instrument is asked again. */
async function command(words, send) {
  const mine = ++epoch;
  doing = words;
  render();
  let answer;
  try {
    return (answer = await send());
  } finally {
    if (mine === epoch) {
      epoch++;
      doing = null;
      await accept(answer ?? { simulated: status.simulated, state: "unknown" });
      if (!answer) looking = look();
    }
  }
}

/** A stop can overtake a request that was sent before it, so the stop is sent again once that request has ended. */
async function unlessStopped(path, signal, body) {
  await looking;
  signal.throwIfAborted();
  try {
    return await post(path, body);
  } finally {
    if (signal.aborted) await stop();
    signal.throwIfAborted();
  }
}

function refuseIfBusy(busy = doing) {
  if (busy) throw refusal("The AWG is busy; wait for it, or press Stop.");
}

/** Of the stored experiment with this id, or else of what the form shows. */
export async function upload(id) {
  const { signal } = untilStop;
  id ??= (await storedExperiment()).id;
  signal.throwIfAborted();
  refuseIfBusy();
  const answer = await command("Uploading…", () => unlessStopped(`v1/experiments/${id}/upload`, signal));
  fill(area, warnings(answer.warnings));
}

function confirmStart(signal) {
  const { sequence, waveform, warnings: cautions } = loaded.value;
  const lines = [
    `${status.identity} will play the ${experimentLabel(loaded.value)}: up to ${strengthOf(waveform)}, ` +
      `with the gate open ${rounded(100 * waveform.duty_cycle, 3)} % of the time at ${quantity(sequence.repetition_rate_hz, "Hz")}.`,
    loaded.value.id === tuneup.value?.next?.experiment_id
      ? "This is the experiment that the tune-up asks for."
      : !sameExperiment(loaded.value, preview.value) && "This is not what the form shows.",
    ...cautions,
  ];
  return ask({ title: "Switch on the outputs of real hardware?", lines: lines.filter(Boolean), yes: "Switch on", no: "Cancel", signal });
}

/** With `wanted`, it starts only the experiment with that id. */
export async function start(wanted) {
  const { signal } = untilStop;
  refuseIfBusy();
  const shown = status.experiment_id;
  await look();
  signal.throwIfAborted();
  const id = status.experiment_id;
  if (id && shown && id !== shown) throw refusal(CHANGED);
  refuseIfBusy(status.state === "busy");
  if (!id) throw refusal(status.error ?? "Nothing is loaded. Upload first.");
  if (wanted && id !== wanted) throw refusal("The AWG holds another experiment. Upload this one first.");
  if (status.simulated !== true) {
    if (loaded.value?.id !== id) throw refusal("The loaded experiment cannot be read, so it cannot be confirmed. Upload again.");
    if (!(await confirmStart(signal))) return;
    await look();
    if (status.experiment_id !== id) throw refusal(CHANGED);
  }
  signal.throwIfAborted();
  refuseIfBusy();
  const answer = await command("Starting…", () => unlessStopped("v1/awg/start", signal, { experiment_id: id }));
  fill(area, warnings(answer.warnings));
}

/** Plays a stored experiment during `work`, and then stops. It refuses any AWG but a simulated one. */
export async function whileSimulating(id, signal, work) {
  if ((await get("v1/awg")).simulated !== true) throw refusal("The page plays by itself only on a simulated AWG.");
  signal.throwIfAborted();
  await upload(id);
  try {
    const { run_id } = await command("Starting…", () => unlessStopped("v1/awg/start", signal, { experiment_id: id, stop_after_s: OWN_RUN_S }));
    const outcome = await work();
    if ((await get("v1/awg", signal)).run_id !== run_id) throw refusal("The AWG was stopped during the record, so the record was not used.");
    return outcome;
  } finally {
    await switchOff();
  }
}

/** Every press is sent, whatever else is going on. */
async function stop() {
  untilStop.abort();
  untilStop = new AbortController();
  await switchOff();
}

async function switchOff() {
  fill(area);
  try {
    await command("Stopping…", () => post("v1/awg/stop"));
  } catch (error) {
    fill(area, message("error", `The stop is not confirmed, so switch the outputs off at the instrument. ${sentence(error.message)}`));
  }
  addDismissal();
}

function addDismissal() {
  if (!area.querySelector(".message > button")) area.lastElementChild?.append(button("Dismiss", () => fill(area), "link"));
}

byId("upload").addEventListener("click", () => run(byId("upload"), area, upload, [form]).then(addDismissal));
byId("start").addEventListener("click", () => run(byId("start"), area, start).then(addDismissal));
byId("stop").addEventListener("click", stop);
preview.watch(render);
tuneup.watch(render);
