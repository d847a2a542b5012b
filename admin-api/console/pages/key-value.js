// The key browser's pane for one key.

import { get } from "../api.js";
import { indentJson, showBytes } from "../bytes.js";
import { box, element, span } from "../dom.js";
import { count, counted, size, timeToLive, typeName } from "../format.js";
import { keyPath } from "../key-parts.js";
import { live } from "../live.js";
import { table } from "../table.js";
import { badge, button, definitions, labelled, pager } from "../widgets.js";

/** @import { Bytes } from "../bytes.js" */
/** @import { Key } from "../key-parts.js" */
/** @import { Column } from "../table.js" */
/** @typedef {{ field: Bytes, value: Bytes }} Field */

/** For each collection, what its items are called and how they are laid out. */
/** @type {Record<string, [noun: string, columns: Column<any>[]]>} */
const COLLECTIONS = {
  list: [
    "item",
    [
      { title: "Index", look: "number", cell: ({ index }) => span("muted", index) },
      { title: "Item", look: "wrap", cell: ({ item }) => showBytes(item) },
    ],
  ],
  set: ["member", [{ title: "Member", look: "wrap", cell: ({ item }) => showBytes(item) }]],
  hash: [
    "field",
    [
      { title: "Field", cell: ({ item }) => span("field", showBytes(item.field)) },
      { title: "Value", look: "wrap", cell: ({ item }) => showBytes(item.value) },
    ],
  ],
  zset: [
    "member",
    [
      { title: "Member", look: "wrap", cell: ({ item }) => showBytes(item.member) },
      { title: "Score", look: "number", cell: ({ item }) => item.score },
    ],
  ],
  stream: [
    "record",
    [
      { title: "Id", cell: ({ item }) => span("bytes", item.id) },
      { title: "Fields", look: "wrap", cell: ({ item }) => streamFields(item) },
    ],
  ],
};

/** @param {string} address @param {AbortSignal} signal */
export function keyValue(address, signal) {
  const [title, facts, contents] = [element("h2", { class: "grow" }), box("toolbar key-facts muted"), box("contents")];
  const pages = pager(() => region.refresh());

  /** @param {AbortSignal} round */
  async function load(round) {
    /** @type {Key & { encoding: string, value: any, cursor: string }} */
    const page = await get(keyPath(address), { signal: round, query: { cursor: pages.cursor() } });
    const fact = (/** @type {string} */ name, /** @type {string} */ text) =>
      span("", `${name} `, element("strong", {}, text));
    title.replaceChildren(showBytes(page.key));
    facts.replaceChildren(
      badge(typeName(page.type), "accent"),
      fact("Encoding", page.encoding),
      fact("Memory", size(page.memory_bytes)),
      fact("Expires", timeToLive(page.ttl_ms)),
    );
    contents.replaceChildren(showValue(page.type, page.value, Number(pages.cursor() ?? 0)));
    contents.scrollTop = 0;
    const noun = page.type === "string" ? "byte" : (COLLECTIONS[page.type]?.[0] ?? "item");
    pages.show(page.cursor === "0" ? null : page.cursor, page.length === undefined ? "" : counted(page.length, noun));
  }

  const header = element(
    "header",
    {},
    title,
    button("Refresh", () => region.refresh()),
  );
  const region = live({ signal }, load, header, facts, contents, pages.element);
  return region.element;
}

/** @param {string} type @param {any} value @param {number} firstIndex A list's cursor is an index. */
function showValue(type, value, firstIndex) {
  if (type === "string") return showString(value);
  if (!Array.isArray(value)) {
    const facts = definitions("facts");
    facts.show(Object.entries(value).map(([name, figure]) => [name, count(figure)]));
    return facts.element;
  }
  const items = table({ label: "Contents", columns: COLLECTIONS[type][1] });
  items.show(
    value.map((item, index) => ({ item, index: firstIndex + index })),
    "Nothing on this page.",
  );
  return items.element;
}

/** @param {Bytes} value */
function showString(value) {
  const [text, indented] = [element("pre"), indentJson(value)];
  const isIndented = element("input", { type: "checkbox", checked: true, onchange: draw });
  function draw() {
    text.replaceChildren(showBytes((isIndented.checked && indented) || value, { keepsLines: true }));
  }
  draw();
  return box("string", indented && labelled("Indent JSON", isIndented), text);
}

/** @param {{ fields: Field[], field_count: number }} record */
function streamFields({ fields, field_count: total }) {
  const lines = fields.map(({ field, value }) => box("", span("muted", showBytes(field)), " ", showBytes(value)));
  return [...lines, total > fields.length && span("muted", `and ${count(total - fields.length)} more`)];
}
