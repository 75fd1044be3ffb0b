// Runs what a control asks for, once at a time, and puts any refusal where the user will look for it.

import { Problem } from "./api.js";
import { button, fill, message } from "./dom.js";
import { sentence } from "./faults.js";

/** A refusal by the page itself. */
export const refusal = (detail) => new Problem({ status: 409, detail });

/** Shows an error beside its field in one of `forms` if it has one, and in `area` in any case. */
export function report(error, area, forms = []) {
  if (error.name === "AbortError") return;
  if (!(error instanceof Problem)) {
    console.error(error);
    fill(area, message("error", `The page failed: ${error.message}`));
    return;
  }
  const field = forms.map((form) => form.showProblem(error)).find(Boolean);
  const tone = [409, 429].includes(error.status) ? "warning" : "error";
  const link = field && button(`${field.section.title}: ${field.label}`, () => field.focus(), "link");
  fill(area, message(tone, link ? ["Check the field ", link, "."] : sentence(error.detail)));
}

export const reportIn = (area) => (error) => report(error, area);

/** The control is marked rather than disabled while it works, so that it keeps the keyboard's focus. */
export async function run(control, area, work, forms = []) {
  if (control.ariaBusy === "true") return;
  control.ariaBusy = control.ariaDisabled = "true";
  fill(area);
  forms.forEach((form) => form.clearFaults());
  try {
    await work();
  } catch (error) {
    report(error, area, forms);
  } finally {
    control.ariaBusy = control.ariaDisabled = null;
  }
}

/** A button that runs `work`. */
export const action = (label, area, work, { forms, look } = {}) => button(label, (event) => run(event.currentTarget, area, work, forms), look);

/** For loads of which only the latest matters: each call aborts the one before, and gives a new signal. */
export function latestOnly() {
  let controller;
  return () => {
    controller?.abort();
    controller = new AbortController();
    return controller.signal;
  };
}
