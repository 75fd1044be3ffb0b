// Starts a tune-up and follows it, also across a reload. It plays by itself only on the simulator, and only when asked.

import { form as editorForm, readRig } from "../editor/editor.js";
import { download, get, patiently, pause, post, remove } from "../lib/api.js";
import { byId, fill, message, setOptions } from "../lib/dom.js";
import { Form } from "../lib/form.js";
import { when } from "../lib/numbers.js";
import { ask } from "../lib/questions.js";
import { choicesOf } from "../lib/stored.js";
import { onOpen, openTab } from "../lib/tabs.js";
import { reportIn, run } from "../lib/tasks.js";
import { awgKind, datasets, tuneup } from "../state.js";
import { start, stopSignal, upload, whileSimulating } from "./awg.js";
import { RECORD, datasetPicker, refreshDatasets, rowOf } from "./datasets.js";
import { isOpen } from "./tuneup-result.js";

const FOLLOWED = "echodrive.tuneup";
const POLL_S = { computing: 0.3, waiting: 1.5 };

const part = (name) => byId(`tuneup-${name}`);
const [area, list] = [part("messages"), part("list")];
const complain = reportIn(area);
/** Rises with each call, so that an answer that a later call has overtaken is not shown. */
let epoch = 0;
/** While the page plays on the simulator: `pausing` ends that after the present step. */
let playing = null;

const form = new Form(
  part("form"),
  [{ title: "A new tune-up", fields: [{ path: "spectrometer_time_s", label: "Spectrometer time, at most", unit: "s", placeholder: "1200", width: "full" }] }],
  { onSubmit: () => run(part("begin"), area, begin, [form, editorForm]) },
);

const picker = datasetPicker(part("data"), byId("tuneup"), area);
const recordForm = new Form(
  part("record-form"),
  [{ title: "More about the record", folded: true, fields: [{ path: "averages", label: "Averages", type: "whole", placeholder: "as asked" }, ...Object.values(RECORD)] }],
  { onSubmit: () => run(part("send"), area, send, [picker, recordForm]) },
);

async function shown(call) {
  const mine = ++epoch;
  const answer = await call;
  if (mine === epoch && JSON.stringify(answer) !== JSON.stringify(tuneup.value)) tuneup.set(answer);
  return answer;
}

const load = (id) => shown(get(`v1/tuneups/${id}`));
const tell = ({ id, next }, record) => shown(patiently(() => post(`v1/tuneups/${id}/records`, { ...record, experiment_id: next.experiment_id })));

async function refreshList() {
  const { items } = await get("v1/tuneups?limit=200");
  setOptions(list, choicesOf(items, ({ created, state }) => `${when(created)}, ${state}`), tuneup.value?.id ?? "");
  return items;
}

async function begin() {
  const request = { ...form.read(), rig: readRig() };
  await shown(patiently(() => post("v1/tuneups", request)));
}

async function send() {
  const { row, ...options } = recordForm.read();
  await tell(tuneup.value, { ...picker.read(), ...options, row: rowOf(row) });
}

/** It ends at a record that is refused, since the same again would be refused too. Stop in the top bar ends it at once. */
async function simulate(pausing) {
  const signal = stopSignal();
  const { id } = tuneup.value;
  const settled = async () => {
    while ((await load(id)).state === "computing" && !signal.aborted) await pause(POLL_S.computing);
    signal.throwIfAborted();
    return load(id);
  };
  playing = { pausing };
  arrange();
  try {
    for (let now = await settled(); now.next; ) {
      const { experiment_id, averages } = now.next;
      const record = await whileSimulating(experiment_id, signal, () => patiently(() => post("v1/simulator/acquire", { averages }, signal)));
      if (!isOpen(tuneup.value)) return;
      await tell(now, { dataset_id: (await patiently(() => post("v1/datasets", record))).id });
      now = await settled();
      if (playing.pausing || now.error) return;
    }
  } finally {
    playing = null;
    arrange();
  }
}

async function cancel() {
  const { id } = tuneup.value;
  if (await ask({ title: "Cancel this tune-up?", lines: ["It cannot go on afterwards. Its steps so far are kept."], yes: "Cancel it", no: "Keep it" })) {
    await shown(remove(`v1/tuneups/${id}`).then((response) => response.json()));
  }
}

/** Shows the controls that suit the tune-up's state and the AWG. */
function arrange() {
  const [open, waiting, kind] = [isOpen(tuneup.value), tuneup.value?.state === "waiting", awgKind.value];
  const visible = {
    new: !open,
    present: open,
    simulator: open && kind === "simulated",
    run: !playing,
    step: !playing,
    pause: playing && !playing.pausing,
    manual: waiting && !playing,
    upload: kind !== "export",
    start: kind !== "export",
    files: kind === "export",
  };
  for (const [name, shows] of Object.entries(visible)) part(name).hidden = !shows;
  list.disabled = Boolean(playing);
}

const onClick = (name, work) => part(name).addEventListener("click", () => run(part(name), area, work));
const wanted = () => tuneup.value.next.experiment_id;

onClick("run", () => simulate(false));
onClick("step", () => simulate(true));
onClick("pause", () => {
  playing.pausing = true;
  arrange();
});
onClick("upload", async () => {
  await upload(wanted());
  fill(area, message("good", "It is loaded, with the outputs off. Arm the digitiser, and start."));
});
onClick("start", () => start(wanted()));
onClick("files", () => download(`v1/experiments/${wanted()}/files`, `tuneup-${tuneup.value.next.number}.zip`));
onClick("cancel", cancel);
list.addEventListener("change", () => list.value && load(list.value).catch(complain));
onOpen("tuneup", () => Promise.all([refreshDatasets(), refreshList()]).catch(complain));

awgKind.watch((kind, before) => {
  if (kind !== before) part("manual").open = kind !== "simulated";
  arrange();
});
tuneup.watch((now, before) => {
  if (isOpen(now)) sessionStorage.setItem(FOLLOWED, now.id);
  else sessionStorage.removeItem(FOLLOWED);
  if (now?.id !== before?.id || now?.state !== before?.state) refreshList().catch(complain);
  if (now && now.id === before?.id && now.progress.records !== before.progress.records) {
    fill(area);
    datasets.set({ ...datasets.value, chosen: "" });
  }
  arrange();
});

/** Picks up the tune-up that this tab followed, or else the newest that has not ended. A script may be feeding it. */
export async function watchTuneups() {
  try {
    const open = (await refreshList()).filter(isOpen);
    const own = open.find(({ id }) => id === sessionStorage.getItem(FOLLOWED));
    if (open.length && !tuneup.value) await load((own ?? open[0]).id);
    if (own) openTab("tuneup", false);
  } catch (error) {
    complain(error);
  }
  for (;;) {
    await pause(POLL_S[tuneup.value?.state] ?? POLL_S.computing);
    const busy = playing || byId("tuneup").querySelector('[aria-busy="true"]');
    // Another client may have deleted it. If the service is gone, the top bar says so.
    if (isOpen(tuneup.value) && !busy) await load(tuneup.value.id).catch((error) => error.status === 404 && tuneup.set(null));
  }
}
