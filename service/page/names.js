// What the page calls the service's things, wherever they appear.

import { KIND_SCHEMAS } from "./editor/schema.js";
import { when } from "./lib/numbers.js";

export const KINDS = Object.fromEntries(Object.entries(KIND_SCHEMAS).map(([kind, { properties }]) => [kind, properties.kind.title]));
export const VERDICTS = { agrees: "Agrees", weaker: "Weaker", stronger: "Stronger", other_shape: "Another shape", no_echo: "No echo", cannot_tell: "Cannot tell" };

export const sequenceLabel = ({ kind }) => (KINDS[kind].includes(" ") ? KINDS[kind] : `${KINDS[kind]} sequence`);
export const experimentLabel = ({ sequence, created }) => `${sequenceLabel(sequence)} of ${when(created)}`;
export const designLabel = ({ name, id }) => name ?? `design ${id.slice(0, 8)}`;
