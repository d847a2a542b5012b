// What the pages about keys share.

import { withQuery } from "./api.js";
import { showBytes, spell } from "./bytes.js";
import { element } from "./dom.js";
import { typeName } from "./format.js";
import { form, input, labelled, select } from "./widgets.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Content } from "./dom.js" */
/** @import { View } from "./pages.js" */
/** @typedef {"ttl_ms" | "memory_bytes" | "length" | "frequency" | "idle_seconds"} Figures */
/** @typedef {{ key: Bytes, href: string | null, type: string } & Partial<Record<Figures, number>>} Key */

const KEYS_PATH = "/v1/keys/";
const TYPES = ["string", "hash", "list", "set", "zset", "stream", "MBbloom--"];

/** What names a key in the console's address: the end of its `href`. @param {Key} key */
export const keyAddress = ({ href }) => href?.slice(KEYS_PATH.length);

/** Anyone can write a link, so it is kept to one segment of a path. @param {string} address */
export const keyPath = (address) => `.${KEYS_PATH}${address.replace(/[/\\#]/g, encodeURIComponent)}`;

/** @param {Key} key @param {Record<string, string>} filters For the list beside its value. */
export function keyLink(key, filters) {
  if (!key.href) return showBytes(key.key);
  const href = withQuery("#/keys", { ...filters, key: keyAddress(key) });
  return element("a", { href, title: spell(key.key) }, showBytes(key.key));
}

/**
 * A form that chooses keys, and keeps its fields in the address.
 * @param {View} view
 * @param {{ path: string, verb: string, more?: Content }} settings
 * @param {() => void} search Called when the filters have changed, or are submitted as they were.
 */
export function keyFilters({ query, onQuery }, { path, verb, more }, search) {
  const types = [["", "any"], ...TYPES.map((type) => [type, typeName(type)])];
  const made = form(
    { class: "toolbar filters", role: "search" },
    submit,
    labelled("Database", input({ name: "db", type: "number", min: 0, value: 0, required: true, class: "narrow" })),
    labelled("Pattern", input({ name: "match", placeholder: "user:*", class: "bytes" })),
    labelled("Type", select(types, { name: "type", onchange: () => made.requestSubmit() })),
    more,
    element("button", { class: "primary" }, verb),
  );
  const fields = [...made.querySelectorAll("input"), ...made.querySelectorAll("select")];
  const asked = () =>
    Object.fromEntries(
      fields.map((field) => [field.name, query().get(field.name) ?? field.getAttribute("value") ?? ""]),
    );
  const isCurrent = (/** @type {Record<string, string>} */ other) =>
    fields.every(({ name }) => other[name] === values[name]);
  let values = asked();

  function submit() {
    const typed = Object.fromEntries(fields.map(({ name, value }) => [name, value]));
    if (isCurrent(typed)) search();
    else location.hash = withQuery(`#/${path}`, typed);
  }

  const showValues = () => fields.forEach((field) => (field.value = values[field.name]));
  onQuery(() => {
    if (isCurrent(asked())) return;
    values = asked();
    showValues();
    search();
  });
  showValues();
  return { element: made, values: () => values };
}
