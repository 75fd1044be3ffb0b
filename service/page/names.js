// What the page calls the service's things, wherever they appear.

import { when } from "./lib/numbers.js";

export const KINDS = { hahn: "Hahn echo", cpmg: "CPMG train", recovery: "Recovery", nutation: "Nutation", custom: "Custom" };
export const VERDICTS = { agrees: "Agrees", weaker: "Weaker", stronger: "Stronger", other_shape: "Another shape", no_echo: "No echo" };

export const sequenceLabel = ({ kind }) => (["hahn", "cpmg"].includes(kind) ? KINDS[kind] : `${KINDS[kind]} sequence`);
export const experimentLabel = ({ sequence, created }) => `${sequenceLabel(sequence)} of ${when(created)}`;
export const designLabel = ({ name, id }) => name ?? `design ${id.slice(0, 8)}`;
