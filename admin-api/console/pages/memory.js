import { get } from "../api.js";
import { box, element, fill, span } from "../dom.js";
import { count, percent, size } from "../format.js";
import { live } from "../live.js";
import { table } from "../table.js";
import { bar, card, definitions } from "../widgets.js";

/** @import { View } from "../pages.js" */
/** @import { Column } from "../table.js" */

const PARTS = [
  ["dataset_bytes", "Data", "Keys and values"],
  ["table_bytes", "Tables", "What finds the keys"],
  ["client_bytes", "Clients", "Connections and their buffers"],
  ["script_bytes", "Scripts", "Lua scripts and functions"],
  ["backlog_bytes", "Backlog", "The latest writes, for replicas"],
  ["waiting_bytes", "Waiting", "Only waits to be saved, logged or freed"],
  ["startup_bytes", "Start-up", "What an empty server takes"],
];

/** @type {Column<{ name: string, meaning: string, bytes: number, share: number }>[]} */
const USES = [
  { title: "Part", cell: ({ name }) => name },
  { title: "Holds", cell: ({ meaning }) => span("muted", meaning) },
  { title: "Share", look: "wide", cell: ({ share }) => bar(share, percent(share)) },
  { title: "Size", look: "number", cell: ({ bytes }) => size(bytes) },
];

/** @type {Column<{ db: number, keys: number, table_bytes: number }>[]} */
const DATABASES = [
  { title: "Database", look: "wide", cell: ({ db }) => element("a", { href: `#/keys-report?db=${db}` }, `db${db}`) },
  { title: "Keys", look: "number", cell: ({ keys }) => count(keys) },
  { title: "Tables", look: "number", cell: ({ table_bytes }) => size(table_bytes) },
];

/** @param {View} view */
export function memory({ signal }) {
  const [figures, allocator, findings] = [definitions("figures"), definitions("facts"), box("stack")];
  const uses = table({ label: "Parts", columns: USES });
  const databases = table({ label: "Databases", columns: DATABASES, identify: ({ db }) => db });

  /** @param {AbortSignal} round */
  async function load(round) {
    const answer = await get("v1/memory", { signal: round });
    const { used_bytes: usedBytes, maxmemory_bytes: limitBytes, parts } = answer;
    figures.show([
      ["Used", size(usedBytes), limitBytes && `${percent(usedBytes / limitBytes)} of the limit`],
      ["Peak", size(answer.peak_bytes)],
      ["Resident", size(answer.resident_bytes), "What the system charges for"],
      ["Limit", limitBytes ? size(limitBytes) : "None", answer.maxmemory_policy],
    ]);
    fill(
      findings,
      answer.findings.map((/** @type {string} */ finding) => box("notice warning", finding)),
    );
    uses.show(
      PARTS.map(([key, name, meaning]) => ({ name, meaning, bytes: parts[key], share: parts[key] / usedBytes })),
    );
    databases.show(answer.databases, "No database has any keys.");
    allocator.show([
      ["Allocated", size(answer.allocator.allocated_bytes)],
      ["In the pages that hold it", size(answer.allocator.active_bytes)],
      ["With free pages not yet returned", size(answer.allocator.resident_bytes)],
    ]);
  }

  const details = box(
    "columns",
    card("Databases", null, databases.element),
    card("Allocator", null, allocator.element),
  );
  const content = [figures.element, findings, card("Where it goes", null, uses.element), details];
  return live({ signal, everyMs: 2000 }, load, content).element;
}
