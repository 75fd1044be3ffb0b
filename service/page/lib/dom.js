// Builds elements. Strings only ever become text nodes, so no data can turn into markup.

export const byId = (id) => document.getElementById(id);

/** An element. Attributes named `on…` are listeners; null and false attributes and children are left out. */
export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  fill(element, ...children);
  return element;
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
}

export const button = (label, onclick, look) => el("button", { type: "button", class: look, onclick }, label);

/** `tone` is info, good, warning or error. */
export const message = (tone, text, extra) => el("p", { class: `message ${tone}` }, el("span", {}, text), extra);

export const warnings = (texts) => texts.map((text) => message("warning", text));

export const tile = (label, value, detail) =>
  el("div", {}, el("dt", {}, label), el("dd", { class: "value" }, value), el("dd", { class: "detail" }, detail));

export const card = (title, buttons, ...children) =>
  el("div", { class: "card stack" }, el("div", { class: "row spread" }, el("h2", {}, title), el("div", { class: "row" }, buttons)), children);

export function table(head, rows) {
  const row = (tag, cells) => el("tr", {}, cells.map((cell) => el(tag, {}, cell)));
  return el("table", {}, el("thead", {}, row("th", head)), el("tbody", {}, rows.map((cells) => row("td", cells))));
}

/** Gives a select these [value, label] options. A choice that is no longer among them falls back to the first. */
export function setOptions(select, options, chosen = select.value) {
  fill(select, options.map(([value, label]) => el("option", { value }, label)));
  if (options.some(([value]) => value === chosen)) select.value = chosen;
}
