import { get } from "../api.js";
import { spell } from "../bytes.js";
import { box, element } from "../dom.js";
import { count, counted, size, timeToLive, typeName } from "../format.js";
import { keyAddress, keyFilters, keyLink } from "../key-parts.js";
import { live } from "../live.js";
import { table } from "../table.js";
import { badge, pager } from "../widgets.js";
import { keyValue } from "./key-value.js";

/** @import { Key } from "../key-parts.js" */
/** @import { View } from "../pages.js" */
/** @import { Column } from "../table.js" */

/** @type {Column<Key>[]} */
const FACTS = [
  { title: "Type", cell: ({ type }) => badge(typeName(type)), sortBy: ({ type }) => type },
  { title: "Expires", look: "number", cell: ({ ttl_ms }) => timeToLive(ttl_ms), sortBy: (key) => key.ttl_ms ?? -1 },
  { title: "Memory", look: "number", cell: (key) => size(key.memory_bytes), sortBy: (key) => key.memory_bytes ?? 0 },
];

/** @param {View} view */
export function keys(view) {
  const pages = pager(() => region.refresh());
  const filters = keyFilters(view, { path: "keys", verb: "Search" }, pages.rewind);
  /** @type {Column<Key>} */
  const name = {
    title: "Key",
    look: "wide",
    cell: (key) => keyLink(key, filters.values()),
    sortBy: (row) => spell(row.key),
  };
  const list = table({
    label: "Keys",
    columns: [name, ...FACTS],
    identify: (key, at) => keyAddress(key) ?? at,
    sortedBy: "Key",
  });
  const pane = element("section", { class: "card value", "aria-label": "Value" });
  let opened = new AbortController();

  /** @param {AbortSignal} signal */
  async function load(signal) {
    const query = { ...filters.values(), cursor: pages.cursor() };
    /** @type {{ keys: Key[], cursor: string, total: number }} */
    const { keys: found, cursor, total } = await get("v1/keys", { signal, query });
    const noneFound = cursor === "0" ? "No keys match." : "None so far. The next page searches further.";
    list.show(found, total === 0 ? "This database is empty." : noneFound);
    list.element.scrollTop = 0;
    pages.show(cursor === "0" ? null : cursor, `${count(found.length)} of ${counted(total, "key")}`);
    markOpenKey();
  }

  function markOpenKey() {
    for (const link of list.element.querySelectorAll("a")) {
      const address = new URLSearchParams(link.hash.slice(link.hash.indexOf("?"))).get("key");
      link.ariaCurrent = address === view.query().get("key") ? "true" : null;
    }
  }

  function openKey() {
    opened.abort();
    opened = new AbortController();
    const [address, signal] = [view.query().get("key"), AbortSignal.any([view.signal, opened.signal])];
    pane.replaceChildren(address ? keyValue(address, signal) : box("placeholder", "Choose a key to see its value."));
    if (address) pane.scrollIntoView({ block: "nearest" });
    markOpenKey();
  }

  const region = live(view, load, box("card key-list", list.element, pages.element));
  list.element.addEventListener("keydown", stepThroughLinks);
  view.onQuery(openKey);
  openKey();
  view.tools.append(filters.element);
  return box("columns browser", region.element, pane);
}

/** @param {KeyboardEvent} event */
function stepThroughLinks(event) {
  const row = event.target instanceof Element ? event.target.closest("tr") : null;
  const link = { ArrowDown: row?.nextElementSibling, ArrowUp: row?.previousElementSibling }[event.key]?.querySelector(
    "a",
  );
  if (!link) return;
  event.preventDefault();
  link.focus();
}
