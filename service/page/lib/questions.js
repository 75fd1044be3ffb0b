// Questions appear under the top bar. They are not modal, because Stop must stay within reach.

import { button, byId, el } from "./dom.js";

/** Resolves to whether the answer was yes. Escape, or the `signal`, answers no. */
export function ask({ title, lines = [], input, yes, no, signal }) {
  return new Promise((resolve) => {
    const before = document.activeElement;
    const answer = (value) => {
      if (form.contains(document.activeElement)) before?.focus();
      form.remove();
      resolve(value);
    };
    const refusal = no && button(no, () => answer(false));
    const form = el(
      "form",
      {
        class: "question",
        role: "alertdialog",
        "aria-label": title,
        onsubmit: (event) => {
          event.preventDefault();
          answer(true);
        },
        onkeydown: (event) => no && event.key === "Escape" && answer(false),
      },
      el("h2", {}, title),
      lines.map((line) => el("p", {}, line)),
      el("div", { class: "row" }, input, el("button", { class: "primary" }, yes), refusal),
    );
    signal?.addEventListener("abort", () => answer(false));
    byId("questions").append(form);
    (input ?? refusal).focus();
  });
}
