// A pulse's fields, and the way between what they hold and a request's pulse.

import { choiceIs } from "../lib/field.js";
import { rounded } from "../lib/numbers.js";
import { same } from "../lib/paths.js";
import { FREQUENCY, TIME } from "../lib/units.js";
import { designLabel } from "../names.js";
import { designs } from "../state.js";

export const ROLES = ["excite", "refocus"];

const SHAPES = {
  bump: "Bump",
  square: "Square",
  gaussian: "Gaussian",
  wurst: "WURST chirp",
  sech: "Hyperbolic secant chirp",
  "g-robust": "Robust to coupling",
  "paper-g-robust": "The paper's, robust to coupling",
  "paper-offset-robust": "The paper's, robust to offset",
  ideal: "Ideal (prediction only)",
};
const CHIRPS = ["wurst", "sech"];
const LEVEL = "level";

/** The pulses of the opened sequence that have no fields here. They are offered as shapes, and sent on unchanged. */
let opened = [];

export const forgetOpenedPulses = () => (opened = []);

function designOptions(place) {
  return designs.value.flatMap((design) => {
    const label = designLabel(design);
    if (design.goal === "rotation") return [[`design:${design.id}:`, `${label} (F = ${rounded(design.fidelity)})`]];
    return (ROLES.includes(place) ? [place] : ROLES).map((role) => [`design:${design.id}:${role}`, `${label} (${role})`]);
  });
}

/** A design that is chosen stays chosen when it is no longer listed, so that no other pulse silently takes its place. */
function shapeOptions(place, choice) {
  const kept = opened.map(({ design, shape }, k) => [`opened:${k}`, `As opened ${k + 1} (${design ? "designed" : shape})`]);
  const options = [...Object.entries(SHAPES), [LEVEL, "Constant level"], ...designOptions(place), ...kept];
  const unlisted = choice.startsWith("design:") && !options.some(([value]) => value === choice);
  return unlisted ? [...options, [choice, "A design that is not listed"]] : options;
}

/** `more` adds to the field `angle`. */
export function pulseFields(path, place, more = {}) {
  const shapeIs = (...shapes) => choiceIs(`${path}.shape`, ...shapes);
  const formulas = Object.keys(SHAPES);
  const timed = shapeIs(LEVEL, ...formulas.filter((shape) => shape !== "ideal"));
  const chirp = { width: "third", when: shapeIs(...CHIRPS) };
  const options = (choice) => shapeOptions(place, choice);
  return [
    { path: `${path}.shape`, label: "Shape", options, answersFor: [`${path}.design`, `${path}.role`], width: "two-thirds" },
    { path: `${path}.offset_hz`, label: "Offset", ...FREQUENCY, hint: "The pulse's frequency minus the carrier.", width: "third" },
    { path: `${path}.duration_s`, label: "Length", ...TIME, width: "third", when: timed },
    { path: `${path}.angle_deg`, label: "Angle", unit: "°", width: "third", when: shapeIs(...formulas), ...more.angle },
    { path: `${path}.i_volts`, label: "Level", unit: "V", width: "third", required: true, when: shapeIs(LEVEL) },
    { path: `${path}.phase_deg`, label: "Phase", unit: "°", width: "third" },
    { path: `${path}.sweep_hz`, label: "Sweep", ...FREQUENCY, hint: "The whole sweep. A negative one falls.", required: true, ...chirp },
    { path: `${path}.adiabaticity`, label: "Adiabaticity", hint: "Sets the amplitude in place of the angle. 180° takes 5.", ...chirp },
    { path: `${path}.order`, label: "Order", type: "whole", hint: "A higher order has steeper edges.", ...chirp, when: shapeIs("wurst") },
    { path: `${path}.beta`, label: "Cut at β", hint: "The envelope ends at sech β.", ...chirp, when: shapeIs("sech") },
  ];
}

export function toPulse({ shape, ...rest }) {
  const [source, key, role] = shape.split(":");
  if (source === "design") return { shape: "design", design: key, ...(role && { role }), ...rest };
  if (source === "opened") return { ...opened[key], ...rest };
  return shape === LEVEL ? { shape: "drive", ...rest, i_volts: [rest.i_volts] } : { shape, ...rest };
}

/** Also keeps a pulse that has no fields, so that it can be chosen. */
export function pulseValues({ phase_deg, offset_hz, ...pulse }) {
  const shared = { phase_deg, offset_hz: offset_hz || undefined };
  if (pulse.shape in SHAPES) return { ...pulse, ...shared };
  if (pulse.shape === "design") return { shape: `design:${pulse.design}:${pulse.role ?? ""}`, ...shared };
  if (pulse.i_volts?.length === 1 && !pulse.q_volts) return { ...pulse, shape: LEVEL, i_volts: pulse.i_volts[0], ...shared };
  const known = opened.findIndex((one) => same(one, pulse));
  return { shape: `opened:${known < 0 ? opened.push(pulse) - 1 : known}`, ...shared };
}
