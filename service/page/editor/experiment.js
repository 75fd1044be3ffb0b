// The way between the form and stored experiments.

import { get, post } from "../lib/api.js";
import { same } from "../lib/paths.js";
import { designs, onDesignGone, preview, sameExperiment, scanOf, serverRig } from "../state.js";
import { readRequest, writeRequest } from "./editor.js";
import { ROLES } from "./pulse.js";
import { mapPulses } from "./sequence.js";

let lastStored = null;

/** A reference in place of a pulse's thousands of values, if it is one of the design's. */
function shortened(pulse, design) {
  if (!design) return pulse;
  const { phase_deg } = pulse;
  const own = design.pulse ? [[undefined, design.pulse]] : ROLES.map((role) => [role, design.sequence[role]]);
  const found = own.find(([, one]) => same({ ...one, phase_deg }, pulse));
  return found ? { shape: "design", design: design.id, role: found[0], phase_deg } : pulse;
}

/** The request that makes a stored experiment again. */
export async function requestOf({ id: key, sequence, scan, relaxation, prediction }) {
  const named = new Set();
  mapPulses(sequence, (pulse) => named.add(pulse.design));
  const used = await Promise.all(designs.value.filter(({ id }) => named.has(id)).map(({ id }) => get(`v1/designs/${id}`)));
  const short = mapPulses(sequence, (pulse) => shortened(pulse, used.find(({ id }) => id === pulse.design)));
  return { sequence: short, ...(scan && { scan: scanOf(scan) }), rig: await get(`v1/experiments/${key}/rig-changes`), relaxation, ...(!prediction && { predict: false }) };
}

/** What the form shows, as a stored experiment. It is stored once, however often it is asked for. */
export async function storedExperiment() {
  const request = readRequest();
  const shown = ({ experiment }) => sameExperiment(experiment, preview.value) && !experiment.prediction === !preview.value.prediction;
  if (lastStored && (same(lastStored.request, request) || shown(lastStored))) {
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

serverRig.watch(() => (lastStored = null));
onDesignGone(() => (lastStored &&= { ...lastStored, request: null }));
