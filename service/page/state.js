// What the page's parts share.

class Shared {
  #listeners = [];

  constructor(value) {
    this.value = value;
  }

  set(value) {
    const before = this.value;
    this.value = value;
    this.#listeners.forEach((listener) => listener(value, before));
  }

  watch(listener) {
    this.#listeners.push(listener);
  }
}

/** The server's rig. */
export const serverRig = new Shared(null);
/** What follows from the rig as the form has it: null while that is fetched, or has a fault. */
export const derived = new Shared(null);
/** A first echo and a design's limits for that rig, or null if no pulse fits it. */
export const suggested = new Shared(null);
/** The stored designs, as listed. */
export const designs = new Shared([]);
/** The preview of what the form shows now: undefined while it is computed, and null if the form has a fault. */
export const preview = new Shared(undefined);
/** The experiment in the AWG, or null. */
export const loaded = new Shared(null);
/** The kind of the server's AWG, once it is known: simulated, real or export. */
export const awgKind = new Shared(null);
/** The tune-up that its panel shows, or null. */
export const tuneup = new Shared(null);
/** The stored datasets as listed, and the id of the chosen one. */
export const datasets = new Shared({ items: [], chosen: "" });
/** The records compared since the page was loaded: each has its comparison's `id`, a `label`, and `measured` for a fit of the rig. */
export const compared = new Shared([]);

export const onDesignGone = (listener) =>
  designs.watch((now, before) => before.some(({ id }) => !now.some((design) => design.id === id)) && listener());

/** The request's `scan` that gave this `scan` of a preview or an experiment. */
export const scanOf = ({ fields, points, repeats, echo_index }) => ({ fields, values: points.map(({ value }) => value), repeats, echo_index });

/** Whether two previews or experiments are of the same shot or scan on the same rig. */
export function sameExperiment(one, other) {
  const essence = ({ sequence, scan, rig, relaxation }) => JSON.stringify([sequence, scan ? scanOf(scan) : null, rig, relaxation]);
  return Boolean(one && other) && essence(one) === essence(other);
}
