// The panels' tabs, with the arrow keys.

import { byId } from "./dom.js";

const tabs = [...byId("tabs").children];
const nameOf = (tab) => tab.getAttribute("aria-controls");

export const onOpen = (name, listener) => byId(name).addEventListener("open", listener);

export function openTab(name, focus = true) {
  for (const tab of tabs) {
    const chosen = nameOf(tab) === name;
    tab.ariaSelected = String(chosen);
    tab.tabIndex = chosen ? 0 : -1;
    byId(nameOf(tab)).hidden = !chosen;
    if (chosen && focus) tab.focus();
  }
  byId(name).dispatchEvent(new Event("open"));
}

tabs.forEach((tab, place) => {
  tab.addEventListener("click", () => openTab(nameOf(tab)));
  tab.addEventListener("keydown", (event) => {
    const target = { ArrowLeft: place - 1, ArrowRight: (place + 1) % tabs.length, Home: 0, End: -1 }[event.key];
    if (target === undefined) return;
    event.preventDefault();
    openTab(nameOf(tabs.at(target)));
  });
});
