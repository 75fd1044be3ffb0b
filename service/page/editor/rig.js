// The rig's fields. What they hold is laid over the server's rig, for this page's requests alone.

import { KILOHERTZ, MICROSECONDS, PERCENT } from "../lib/field.js";
import { isTable, leaves, same, setAt, valueAt } from "../lib/paths.js";

export const RIG_FIELDS = [
  { path: "rig.awg.max_volts", label: "Drive limit", unit: "V" },
  { path: "rig.resonator.max_photons", label: "Photon limit" },
  { path: "rig.resonator.kappa_per_s", label: "κ", unit: "1/µs", power: 6 },
  { path: "rig.resonator.quality_factor", label: "or loaded Q" },
  { path: "rig.resonator.coupling_fraction", label: "Measured port's share", ...PERCENT },
  { path: "rig.resonator.input_fraction", label: "Input port's share", ...PERCENT, placeholder: "one port" },
  { path: "rig.resonator.detuning_hz", label: "Detuning", ...KILOHERTZ },
  { path: "rig.line.drive_per_volt", label: "Drive per volt", unit: "1/µs", power: 6 },
  { path: "rig.spins.count", label: "Spins" },
  { path: "rig.receiver.added_noise_photons", label: "Added noise photons" },
  { path: "rig.spins.coupling_hz", label: "Coupling g₀/2π", ...KILOHERTZ },
  { path: "rig.spins.coupling_spread", label: "Its spread ±", ...PERCENT },
  { path: "rig.spins.offsets.width_hz", label: "Line width", ...KILOHERTZ },
  { path: "rig.spins.offsets.center_hz", label: "Line centre", ...KILOHERTZ },
  { path: "rig.spins.t1_s", label: "T1", unit: "ms", power: -3 },
  { path: "rig.spins.t2_s", label: "T2", ...MICROSECONDS },
  { path: "rig.spins.t2_train_s", label: "T2 in a train", ...MICROSECONDS, placeholder: "T2" },
];

/** Each group says one thing in different ways, so a new value for one takes the place of the others. */
const ALTERNATIVES = [
  ["resonator.kappa_per_s", "resonator.quality_factor", "resonator.linewidth_hz"],
  ["line.drive_per_volt", "line.power_dbm", "line.power_at_volts", "line.attenuation_db"],
];

function tableOf(entries) {
  const table = {};
  entries.forEach(([path, value]) => setAt(table, path, value));
  return table;
}

/** The changes that no field can hold. */
export const withoutFields = (changes) =>
  tableOf(leaves(changes).filter(([path, value]) => typeof value !== "number" || !RIG_FIELDS.some((field) => field.path === `rig.${path}`)));

export function laidOver(changes, newer) {
  const replaced = ALTERNATIVES.filter((group) => group.some((path) => valueAt(newer, path) != null)).flat();
  return tableOf([...leaves(changes).filter(([path]) => !replaced.includes(path)), ...leaves(newer)]);
}

/** The changes that make `rig` of the server's. The simulator and the AWG's address are the server's alone. */
export function changesFrom(server, rig) {
  const differs = ([path, value]) => !/^simulator\.|^awg\.resource$/.test(path) && !same(value, valueAt(server, path));
  // The service takes a new line shape in place of the old one's fields, so a whole line is sent or none.
  const reshaped = isTable(rig.spins.offsets) && rig.spins.offsets.shape !== server.spins.offsets.shape;
  return tableOf(leaves(rig).filter((leaf) => differs(leaf) || (reshaped && leaf[0].startsWith("spins.offsets."))));
}
