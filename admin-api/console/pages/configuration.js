import { asProblem, get, request } from "../api.js";
import { box, element, fill, span } from "../dom.js";
import { counted } from "../format.js";
import { live } from "../live.js";
import { badge, button, form, input, labelled, outcome, select } from "../widgets.js";

/** @import { View } from "../pages.js" */
/** @typedef {Record<"name" | "help" | "values" | "default", string>} Description */
/** @typedef {Description & Record<"has_effect" | "is_mutable" | "is_secret", boolean>} Directive */
/** @typedef {ReturnType<typeof editor>} Editor */

/** Edits that have not been applied. They outlast a visit to another page. @type {Map<string, string>} */
const staged = new Map();

/** @type {Record<string, (editor: Editor) => boolean>} */
const SCOPES = {
  "In effect": ({ directive }) => directive.has_effect,
  Changed: ({ isChanged }) => isChanged(),
  All: () => true,
};

/** @param {View} view */
export function configuration({ signal, tools, query }) {
  const search = input({ type: "search", "aria-label": "Search directives", placeholder: "Search", oninput: narrow });
  const scope = select(
    Object.keys(SCOPES).map((name) => [name, name]),
    { onchange: narrow },
  );
  const [list, nothing, pending] = [box("card"), box("placeholder", "No directive matches."), span("grow")];
  const applying = outcome();
  const actions = [button("Discard", discard), element("button", { class: "primary" }, "Apply")];
  /** @type {Editor[]} */
  let editors = [];

  function narrow() {
    const wanted = search.value.trim().toLowerCase();
    for (const one of editors) {
      const { name, help } = one.directive;
      const isInScope = SCOPES[scope.value](one) || name === wanted;
      one.element.hidden = !isInScope || !`${name} ${help}`.toLowerCase().includes(wanted);
    }
    nothing.hidden = editors.some((one) => !one.element.hidden);
  }

  function tally() {
    const summary = `${counted(staged.size, "edit")} staged: ${[...staged.keys()].join(", ")}`;
    fill(pending, staged.size ? summary : span("muted", "Edits apply together, and are not written to the file."));
    actions.forEach((action) => (action.ariaDisabled = String(staged.size === 0)));
  }

  function discard() {
    staged.clear();
    editors.forEach((one) => one.reset());
    applying.element.replaceChildren();
    tally();
  }

  async function apply() {
    const body = Object.fromEntries(staged);
    const values = await request("PATCH", "v1/config", { body }).catch((error) => {
      const { field, message } = asProblem(error);
      editors.forEach((one) => one.blame(one.directive.name === field ? message : ""));
      throw error;
    });
    // What was typed while the request was under way stays staged.
    const applied = editors.filter(({ directive: { name } }) => name in body && staged.get(name) === body[name]);
    applied.forEach((one) => one.settle(values[one.directive.name]));
    tally();
    return `Applied ${counted(Object.keys(body).length, "change")}`;
  }

  /** @param {AbortSignal} round */
  async function load(round) {
    /** @type {[{ directives: Directive[] }, Record<string, string>]} */
    const [{ directives }, values] = await Promise.all([
      get("v1/directives", { signal: round }),
      get("v1/config", { signal: round }),
    ]);
    editors = directives.map((directive) => editor(directive, values[directive.name], tally));
    list.replaceChildren(...editors.map((one) => one.element), nothing);
    narrow();
    tally();
  }

  search.value = query().get("search") ?? "";
  tools.append(labelled("Show", scope), search);
  const footer = box("card toolbar staged", pending, applying.element, actions);
  const submit = () => staged.size > 0 && applying.attempt(apply);
  return live({ signal }, load, form({ class: "stack" }, submit, list, footer)).element;
}

/** @param {Directive} directive @param {string | undefined} value Not given for a secret. @param {() => void} edited */
function editor(directive, value, edited) {
  const { name, is_secret: isSecret, is_mutable: isMutable } = directive;
  const id = `directive-${name}`;
  const field = control(directive, id);
  const [marks, failure] = [span("marks"), element("p", { class: "error", id: `${id}-error` })];
  const isChanged = () => value !== undefined && value !== directive.default;
  const empty = button("Set to empty", () => stage(""), { class: "quiet", "aria-label": `Set ${name} to empty` });

  /** @param {string | null} text */
  function stage(text) {
    if (text === null) staged.delete(name);
    else staged.set(name, text);
    reset();
    edited();
  }

  function reset() {
    const text = staged.get(name) ?? value ?? "";
    if (field.value !== text) field.value = text;
    blame("");
    fill(marks, [
      staged.has(name) && badge(isSecret && text === "" ? "staged: empty" : "staged", "warning"),
      isChanged() && badge("changed", "accent"),
      !isMutable && badge("set at start"),
      !directive.has_effect && badge("no effect"),
    ]);
  }

  /** @param {string} message */
  function blame(message) {
    fill(failure, message || null);
    field.ariaInvalid = String(message !== "");
    if (!message) return;
    row.hidden = false;
    field.focus();
    row.scrollIntoView({ block: "center" });
  }

  /** @param {string | undefined} applied */
  function settle(applied) {
    value = applied;
    stage(null);
  }

  field.addEventListener("input", () => stage(field.value === (value ?? "") ? null : field.value));
  const usual = span("", "Default: ", directive.default ? element("code", {}, directive.default) : "empty");
  const row = box(
    "directive",
    box("", element("label", { for: id }, name), marks, element("p", { id: `${id}-help` }, markdown(directive.help))),
    box(
      "",
      field,
      failure,
      element("p", {}, isSecret ? isMutable && empty : [...markdown(directive.values), ". ", usual]),
    ),
  );
  reset();
  return { element: row, directive, isChanged, reset, blame, settle };
}

/** @param {Directive} directive @param {string} id */
function control({ values, is_secret: isSecret, is_mutable: isMutable }, id) {
  const attributes = { id, "aria-describedby": `${id}-error ${id}-help`, readonly: !isMutable };
  if (isSecret)
    return input({ ...attributes, type: "password", autocomplete: "new-password", placeholder: "Never shown" });
  const isChoice = isMutable && /^`[\w-]+`((, | or |, or )`[\w-]+`)+$/.test(values);
  const choices = [...values.matchAll(/`(.+?)`/g)].map(([, word]) => [word, word]);
  return isChoice ? select(choices, { ...attributes, readonly: false }) : input(attributes);
}

/** Shows code as code, and of a link only its words. @param {string} text */
function markdown(text) {
  const parts = text.replace(/\[([^\]]+)\]\([^)]+\)/g, "$1").split("`");
  return parts.map((part, index) => (index % 2 ? element("code", {}, part) : part));
}
