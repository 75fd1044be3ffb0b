// Starts the page. Each part wires itself up when it is imported.

import { fitToRig } from "./editor/fitting.js";
import { openTab } from "./lib/tabs.js";
import { watchAwg } from "./panels/awg.js";
import "./panels/calibrate.js";
import { startDesigns } from "./panels/design.js";
import "./panels/history.js";
import "./panels/measure.js";
import "./panels/predict.js";
import "./panels/rig.js";
import { watchTuneups } from "./panels/tuneup.js";

// A file that misses the drop zone must not take the page's place, and Stop with it.
for (const type of ["dragover", "drop"]) {
  window.addEventListener(type, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}

openTab("predict", false);
watchAwg();
fitToRig();
startDesigns();
watchTuneups();
