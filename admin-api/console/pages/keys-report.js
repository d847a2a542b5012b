import { get, withQuery } from "../api.js";
import { showBytes } from "../bytes.js";
import { box, element, span } from "../dom.js";
import { count, counted, percent, seconds, size, typeName } from "../format.js";
import { keyFilters, keyLink } from "../key-parts.js";
import { live } from "../live.js";
import { table } from "../table.js";
import { badge, bar, card, definitions, input, labelled } from "../widgets.js";

/** @import { Bytes } from "../bytes.js" */
/** @import { Content } from "../dom.js" */
/** @import { Key } from "../key-parts.js" */
/** @import { View } from "../pages.js" */
/** @import { Column } from "../table.js" */
/** @typedef {{ keys: number, memory_bytes: number }} Usage */

/**
 * @typedef {object} Report
 * @property {boolean} is_complete
 * @property {number} examined_keys
 * @property {number} total_keys
 * @property {Usage} counted
 * @property {Key[]} biggest
 * @property {Key[]} hottest
 * @property {(Usage & { prefix: Bytes })[]} prefixes
 * @property {Usage} other
 * @property {Record<string, Usage>} types
 */

/** @param {View} view */
export function keysReport(view) {
  const more = [
    labelled("Separators", input({ name: "separators", value: ":", required: true, maxlength: 8, class: "narrow" })),
    labelled(
      "Depth",
      input({ name: "depth", type: "number", value: 1, required: true, min: 1, max: 8, class: "narrow" }),
    ),
    labelled(
      "Seconds",
      input({ name: "seconds", type: "number", value: 5, required: true, min: 1, max: 600, class: "narrow" }),
    ),
  ];
  const filters = keyFilters(view, { path: "keys-report", verb: "Analyse", more }, run);
  const place = box("");
  let running = new AbortController();

  function run() {
    running.abort();
    running = new AbortController();
    const [query, results] = [filters.values(), box("stack")];
    const limitSeconds = Math.min(Math.max(Number(query.seconds) || 0, 0), 600);
    /** @param {AbortSignal} signal */
    async function load(signal) {
      const report = await get("v1/keys-report", { signal, query, patienceMs: (limitSeconds + 30) * 1000 });
      results.replaceChildren(...present(report, query.db));
    }
    const waiting = `Looking through the keys, for up to ${counted(limitSeconds, "second")}…`;
    place.replaceChildren(
      live({ signal: AbortSignal.any([view.signal, running.signal]), waiting }, load, results).element,
    );
  }

  run();
  return [filters.element, place];
}

/** @param {Report} report @param {string} db */
function present(report, db) {
  const { counted: all, examined_keys: examined, total_keys: total } = report;
  const share = percent(Math.min(examined / (total || 1), 1));
  const caveat = `Time ran out after ${share} of the keys. The figures are of those alone, and bigger keys may exist.`;
  const sample = report.is_complete ? [] : [box("notice warning", element("strong", {}, "Only a sample"), caveat)];
  if (all.keys === 0) return [...sample, box("card placeholder", total ? "No keys match." : "This database is empty.")];
  const figures = definitions("figures");
  figures.show([
    ["Keys counted", count(all.keys), `of ${count(total)} in the database`],
    ["Their memory", size(all.memory_bytes)],
    ["Mean size", size(all.memory_bytes / all.keys)],
    ["Examined", report.is_complete ? "All" : share],
  ]);
  const prefixes = report.prefixes.map((usage) => ({ ...usage, name: prefixLink(usage.prefix, db) }));
  const other = report.other.keys ? [{ ...report.other, name: span("muted", "All others") }] : [];
  const types = Object.entries(report.types)
    .map(([type, usage]) => ({
      ...usage,
      name: element("a", { href: withQuery("#/keys", { db, type }) }, typeName(type)),
    }))
    .sort((first, second) => second.memory_bytes - first.memory_bytes);
  const usages = [usageCard("Prefix", [...prefixes, ...other], all), usageCard("Type", types, all)];
  return [...sample, figures.element, box("columns", usages, rankings(report, db))];
}

/** @param {Bytes} prefix @param {string} db */
function prefixLink(prefix, db) {
  if (prefix === "") return span("muted", "No prefix");
  if (typeof prefix !== "string") return showBytes(prefix);
  const match = `${prefix.replace(/[*?[\]\\]/g, "\\$&")}*`;
  return element("a", { href: withQuery("#/keys", { db, match }) }, showBytes(prefix));
}

/** @param {string} subject @param {(Usage & { name: Content })[]} rows @param {Usage} all */
function usageCard(subject, rows, all) {
  const share = (/** @type {Usage} */ usage) => usage.memory_bytes / all.memory_bytes;
  return tableCard(`By ${subject.toLowerCase()}`, null, rows, [
    { title: subject, cell: ({ name }) => span("short", name) },
    { title: "Share", look: "wide", cell: (usage) => bar(share(usage), percent(share(usage))) },
    { title: "Keys", look: "number", cell: ({ keys }) => count(keys) },
    { title: "Memory", look: "number", cell: ({ memory_bytes }) => size(memory_bytes) },
  ]);
}

/** @param {Report} report @param {string} db */
function rankings({ biggest, hottest }, db) {
  /** @type {Column<Key>[]} */
  const [name, type, length, memory, frequency, idle] = [
    { title: "Key", look: "wide", cell: (key) => keyLink(key, { db }) },
    { title: "Type", cell: (key) => badge(typeName(key.type)) },
    { title: "Length", look: "number", cell: (key) => count(key.length) },
    { title: "Memory", look: "number", cell: (key) => size(key.memory_bytes) },
    { title: "Frequency", look: "number", cell: (key) => count(key.frequency) },
    { title: "Idle", look: "number", cell: (key) => seconds(key.idle_seconds) },
  ];
  const isByFrequency = hottest[0]?.frequency !== undefined;
  const measure = span("muted", isByFrequency ? "By frequency" : "By last use. An LFU policy ranks by frequency");
  return [
    tableCard("Biggest keys", null, biggest, [name, type, length, memory]),
    tableCard("Hottest keys", measure, hottest, [name, type, isByFrequency ? frequency : idle, memory]),
  ];
}

/** @template Row @param {string} title @param {Content} aside @param {Row[]} rows @param {Column<Row>[]} columns */
function tableCard(title, aside, rows, columns) {
  const made = table({ label: title, columns });
  made.show(rows);
  return card(title, aside, made.element);
}
