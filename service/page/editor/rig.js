// The rig's fields. What they hold is laid over the server's rig, for this page's requests alone.

import { REPLACES } from "../generated/spec.js";
import { leaves, setAt, valueAt } from "../lib/paths.js";
import { FREQUENCY, PERCENT, TIME } from "../lib/units.js";

const PER_MICROSECOND = { unit: "1/µs", power: 6 };
const LINE_SHAPES = [["", "The server's"], ["gaussian", "Gaussian"], ["lorentzian", "Lorentzian"], ["uniform", "Uniform"]];

/** Each group fills whole rows. A field with `or` is another way to give what the fields before it give. */
const GROUPS = {
  Resonator: [
    { path: "resonator.frequency_hz", label: "Frequency", unit: "GHz", power: 9 },
    { path: "resonator.detuning_hz", label: "Detuning", ...FREQUENCY },
    { path: "resonator.quality_factor", label: "Loaded Q" },
    { path: "resonator.linewidth_hz", label: "Bandwidth", or: true, ...FREQUENCY, hint: "The full width at half power." },
    { path: "resonator.kappa_per_s", label: "κ", or: true, ...PER_MICROSECOND },
    { path: "resonator.kerr_hz", label: "Kerr shift", unit: "Hz", hint: "Per photon." },
    { path: "resonator.coupling_fraction", label: "Measured port", ...PERCENT, hint: "Its share of the resonator's loss." },
    { path: "resonator.input_fraction", label: "Input port", ...PERCENT, placeholder: "one port", hint: "Its share of the resonator's loss." },
  ],
  Sample: [
    { path: "spins.concentration_molar", label: "Concentration", unit: "µM", power: -6, own: true },
    { path: "spins.volume_ul", label: "Volume", unit: "µl", own: true, hint: "The part of the sample that is inside the resonator." },
    { path: "spins.count", label: "Spins", or: true },
    { path: "spins.g_factor", label: "g-factor" },
    { path: "spins.temperature_k", label: "Temperature", unit: "K", own: true },
    { path: "spins.polarization", label: "Polarisation", or: true, ...PERCENT },
    { path: "spins.field_mt", label: "Field", unit: "mT" },
    { path: "spins.offsets.center_hz", label: "Line centre", or: true, ...FREQUENCY, hint: "Minus the carrier." },
    { path: "spins.offsets.width_mt", label: "Line width", unit: "mT", hint: "The full width at half maximum." },
    { path: "spins.offsets.width_hz", label: "Line width", or: true, ...FREQUENCY, own: true, hint: "The full width at half maximum." },
    { path: "spins.offsets.shape", label: "Line shape", options: LINE_SHAPES },
    { path: "spins.t1_s", label: "T1", unit: "ms", power: -3, own: true },
    { path: "spins.t2_s", label: "T2", ...TIME, own: true },
    { path: "spins.t2_train_s", label: "T2 in a train", ...TIME, scale: "rig.spins.t2_s", placeholder: "T2" },
    { path: "spins.offsets.lines", label: "Hyperfine lines", type: "json", width: "full", hint: 'Such as [{"center_mt": -1.6}, {"center_mt": 1.6, "weight": 2}].' },
  ],
  "Coupling to the spins": [
    { path: "spins.nutation.pi_s", label: "π pulse", ...TIME, hint: "A square π pulse, as measured." },
    { path: "spins.nutation.power_w", label: "Its power", unit: "W", own: true, hint: "At the resonator's port." },
    { path: "spins.conversion_mt_per_root_w", label: "B1 at 1 W", or: true, unit: "mT" },
    { path: "spins.coupling_hz", label: "g₀/2π", or: true, ...FREQUENCY, own: true },
    { path: "spins.coupling_spread", label: "Spread of B1 ±", ...PERCENT, width: "full" },
  ],
  Drive: [
    { path: "line.power_w", label: "Power", unit: "W", own: true },
    { path: "line.power_dbm", label: "Power", or: true, unit: "dBm" },
    { path: "line.power_at_volts", label: "With the AWG at", unit: "V" },
    { path: "line.attenuation_db", label: "Loss after it", unit: "dB" },
    { path: "line.drive_per_volt", label: "Drive per volt", or: true, ...PER_MICROSECOND, width: "full" },
    { path: "awg.max_volts", label: "Drive limit", unit: "V" },
    { path: "resonator.max_photons", label: "Photon limit" },
  ],
  Receiver: [
    { path: "receiver.noise_figure_db", label: "Noise figure", unit: "dB" },
    { path: "receiver.noise_temperature_k", label: "Noise", or: true, unit: "K" },
    { path: "receiver.added_noise_photons", label: "Noise photons", or: true },
    { path: "receiver.dead_time_s", label: "Dead time", ...TIME, hint: "How long after a drive the receiver stays blind." },
  ],
};

/** With `own`, a field's unit suits the value that the server's rig has there. */
export const RIG_FIELDS = Object.entries(GROUPS).flatMap(([title, fields]) =>
  fields.map(({ path, own, ...field }, place) => ({ ...field, path: `rig.${path}`, ...(own && { scale: `rig.${path}` }), ...(!place && { heading: title }) })),
);

const within = (path, outer) => `${path}.`.startsWith(`${outer}.`);

function tableOf(entries) {
  const table = {};
  entries.forEach(([path, value]) => setAt(table, path, value));
  return table;
}

/** The field that can hold this value of the rig, if there is one. */
export function rigFieldFor(path, value) {
  const holds = ({ options, type }) => (options ? options.some(([one]) => one === value) : type === "json" ? Array.isArray(value) : typeof value === "number");
  return RIG_FIELDS.find((field) => field.path === `rig.${path}` && holds(field));
}

/** The changes that no field can hold. */
export const withoutFields = (changes) => tableOf(leaves(changes).filter(([path, value]) => !rigFieldFor(path, value)));

/** Whether a value at the path `given` takes the place of one at `path`. Both count from the rig. */
export const replaces = (given, path) =>
  Object.entries(REPLACES).some(([way, others]) => within(given, way) && others.some((other) => within(path, other)));

export function laidOver(changes, newer) {
  const given = leaves(newer).filter(([, value]) => value !== null);
  return tableOf([...leaves(changes).filter(([path]) => !given.some(([one]) => replaces(one, path))), ...leaves(newer)]);
}

/** What a derived rig holds at a field's path: as it was given, or else as it follows from the rest. */
export function derivedValue(derived, path) {
  const inner = path.replace("rig.", "");
  return valueAt(derived.given, inner) ?? valueAt(derived.rig, inner) ?? (inner.startsWith("resonator.") ? derived[inner.split(".")[1]] : undefined);
}
