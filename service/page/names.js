// What the page calls the service's things, wherever they appear.

import { KIND_SCHEMAS } from "./editor/schema.js";
import { figure, when } from "./lib/numbers.js";
import { quantity } from "./lib/units.js";

export const KINDS = Object.fromEntries(Object.entries(KIND_SCHEMAS).map(([kind, { properties }]) => [kind, properties.kind.title]));
export const VERDICTS = { agrees: "Agrees", weaker: "Weaker", stronger: "Stronger", other_shape: "Another shape", no_echo: "No echo", cannot_tell: "Cannot tell" };

export const sequenceLabel = ({ kind }) => (KINDS[kind].includes(" ") ? KINDS[kind] : `${KINDS[kind]} sequence`);
export const experimentLabel = ({ sequence, created }) => `${sequenceLabel(sequence)} of ${when(created)}`;
export const designLabel = ({ name, id }) => name ?? `design ${id.slice(0, 8)}`;

/** Of a perfect echo. Under this share the solver's rounding can be all that there is. */
const FAINTEST = 1e-6;

export const holdsEcho = ({ snr, ideal_snr }) => snr > FAINTEST * ideal_snr;
export const snrLabel = (prediction) => (prediction?.snr == null ? "–" : holdsEcho(prediction) ? figure(prediction.snr) : "No echo");

/** A waveform's peak as a power and as B1. One that the first release stored has only its volts. */
export const strengthOf = ({ peak_volts, peak_power_w, peak_b1_mt }) =>
  peak_power_w == null ? quantity(peak_volts, "V") : `${quantity(peak_volts, "V", 3)}, ${quantity(peak_power_w, "W", 3)}, B1 ${quantity(peak_b1_mt, "mT", 3)}`;
