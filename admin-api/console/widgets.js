// The small parts that pages are made of.

import { asProblem } from "./api.js";
import { box, element, fill, span } from "./dom.js";

/** @import { Attributes, Content } from "./dom.js" */

/** @param {Content} label @param {() => void} onclick @param {Attributes} attributes */
export const button = (label, onclick, attributes = {}) =>
  element("button", { type: "button", onclick, ...attributes }, label);

/** @param {Content} text @param {"good" | "warning" | "bad" | "accent" | "plain"} tone */
export const badge = (text, tone = "plain") => span(`badge ${tone}`, text);

/** @param {string} label @param {Element} control */
export const labelled = (label, control) => element("label", { class: "labelled" }, span("muted", label), control);

/** @param {Attributes} attributes */
export const input = (attributes) => element("input", { autocomplete: "off", spellcheck: "false", ...attributes });

/** @param {string[][]} choices Each a value and its label. @param {Attributes} attributes */
export function select(choices, attributes = {}) {
  return element(
    "select",
    attributes,
    choices.map(([value, label]) => element("option", { value }, label)),
  );
}

/** @param {Attributes} attributes @param {() => void} submit @param {Content[]} content */
export function form(attributes, submit, ...content) {
  /** @param {Event} event */
  function onsubmit(event) {
    event.preventDefault();
    submit();
  }
  return element("form", { ...attributes, onsubmit }, ...content);
}

/** @param {string} title @param {Content} aside Goes at the other end of the title's line. @param {Content[]} content */
export function card(title, aside, ...content) {
  const header = element("header", {}, element("h2", {}, title), aside);
  return element("section", { class: "card", "aria-label": title }, header, ...content);
}

/** @param {number} share From 0 to 1. @param {Content} label */
export function bar(share, label) {
  const filled = span("bar-fill");
  filled.style.width = `${(Math.min(share || 0, 1) * 100).toFixed(1)}%`;
  return span("bar", span("bar-track", filled), span("bar-label", label));
}

/**
 * Named values that are updated in place.
 * @param {"figures" | "facts"} look Large and side by side, or one a line.
 */
export function definitions(look) {
  const list = element("dl", { class: look });
  /** @param {[name: string, value: Content, note?: Content][]} entries */
  function show(entries) {
    while (list.children.length > entries.length) list.lastElementChild?.remove();
    entries.forEach((entry, index) => {
      const parts = () => [element("dt"), element("dd"), element("dd", { class: "note" })];
      const group = list.children[index] ?? list.appendChild(element("div", {}, parts()));
      [...group.children].forEach((part, place) => fill(part, entry[place]));
    });
  }
  return { element: list, show };
}

/** Where the outcome of an action is told. */
export function outcome() {
  const line = element("span", { role: "status", class: "outcome" });
  /** @param {() => Promise<string>} action Gives what to say if it works. */
  async function attempt(action) {
    line.replaceChildren();
    try {
      line.replaceChildren(span("muted", await action()));
    } catch (error) {
      line.replaceChildren(span("error", asProblem(error).message));
    }
  }
  return { element: line, attempt };
}

/** @param {string} question @param {Content} consequence @param {string} verb @returns {Promise<boolean>} */
export function confirm(question, consequence, verb) {
  const dialog = element("dialog", { "aria-label": question }, element("h2", {}, question));
  const cancel = button("Cancel", () => dialog.close(), { autofocus: true });
  const proceed = button(verb, () => dialog.close(verb), { class: "danger" });
  dialog.append(element("p", {}, consequence), box("toolbar end", cancel, proceed));
  document.body.appendChild(dialog).showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === verb);
    });
  });
}

/** Moves through pages that each give the cursor of the next. @param {() => void} turned */
export function pager(turned) {
  /** @type {string[]} */
  let trail = [];
  /** @type {string | null} */
  let following = null;
  /** @param {string[]} cursors */
  function turn(cursors) {
    [trail, following] = [cursors, null];
    turned();
  }
  const previous = button("Previous", () => trail.length > 0 && turn(trail.slice(0, -1)));
  const next = button("Next", () => following !== null && turn([...trail, following]));
  const [summary, buttons] = [span("muted grow"), box("toolbar", previous, next)];
  return {
    element: element("footer", { class: "toolbar" }, summary, buttons),
    /** @returns {string | undefined} Nothing for the first page. */
    cursor: () => trail.at(-1),
    rewind: () => turn([]),
    /** @param {string | null} nextCursor @param {string} description */
    show(nextCursor, description) {
      following = nextCursor;
      // A button that was truly disabled would lose the focus.
      previous.ariaDisabled = String(trail.length === 0);
      next.ariaDisabled = String(following === null);
      buttons.hidden = trail.length === 0 && following === null;
      fill(summary, buttons.hidden ? description : `Page ${trail.length + 1} · ${description}`);
    },
  };
}
