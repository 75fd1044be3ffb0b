// What follows from the rig as the form has it, in figures that its owner knows by heart.

import { showRigChanges } from "../editor/editor.js";
import { byId, el, fill, table, tile, warnings } from "../lib/dom.js";
import { rounded } from "../lib/numbers.js";
import { PERCENT, quantity } from "../lib/units.js";
import { derived } from "../state.js";

function render(found) {
  const { spins, receiver, awg } = found.rig;
  fill(byId("rig-drive"), [
    tile("Square π pulse", quantity(found.pi_pulse_s, "s", 3), "at full drive"),
    tile("B1", quantity(found.b1_mt, "mT", 3), "in the rotating frame"),
    tile("Power", quantity(found.power_w, "W", 3), `at the port, for ${quantity(awg.max_volts, "V")}`),
    tile("Photons", rounded(found.photons, 3), `noise: ${rounded(receiver.added_noise_photons, 3)} added, ${rounded(found.thermal_photons, 3)} thermal`),
  ]);
  fill(byId("rig-resonator"), [
    tile("Carrier", quantity(found.carrier_hz, "Hz", 7), `resonant at ${rounded(found.resonant_field_mt, 6)} mT`),
    tile("Loaded Q", rounded(found.quality_factor), `${quantity(found.linewidth_hz, "Hz", 3)} wide`),
    tile("Ring-down", quantity(found.ring_down_s, "s", 3), "of the field, to 1/e"),
    tile("Dead time", receiver.dead_time_s ? quantity(receiver.dead_time_s, "s") : "None", awg.protect_marker ? "a marker protects the receiver" : "no protection marker"),
  ]);
  fill(byId("rig-spins"), [
    tile("Spins", rounded(spins.count, 3), `${quantity(spins.polarization, PERCENT, 3)} polarised`),
    tile("Coupling g₀/2π", quantity(spins.coupling_hz, "Hz", 3), "of one spin"),
    tile("Purcell time", quantity(found.purcell_time_s, "s", 3), spins.t1_s ? `T1 is ${quantity(spins.t1_s, "s")}` : "no T1 is given"),
    tile("Cooperativity", rounded(found.cooperativity, 3), "the spins' loss over κ"),
  ]);
  fill(byId("rig-warnings"), warnings(found.warnings));
  const rows = found.assumed.map(({ field, meaning }) => [el("code", {}, field), meaning]);
  fill(byId("rig-assumed"), rows.length ? table(["The rig leaves out", "So this is assumed"], rows) : "The rig leaves nothing to a default.");
}

byId("rig-edit").addEventListener("click", showRigChanges);
derived.watch((found) => {
  byId("derived").classList.toggle("stale", !found);
  if (found) render(found);
});
