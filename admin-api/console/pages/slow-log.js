import { get, request } from "../api.js";
import { spell } from "../bytes.js";
import { box, element, span } from "../dom.js";
import { count, microseconds, moment } from "../format.js";
import { live } from "../live.js";
import { table } from "../table.js";
import { button, confirm, outcome, pager } from "../widgets.js";

/** @import { Bytes } from "../bytes.js" */
/** @import { View } from "../pages.js" */
/** @import { Column } from "../table.js" */

/**
 * @typedef {object} Entry
 * @property {number} id
 * @property {number} timestamp
 * @property {number} duration_us
 * @property {Bytes[]} arguments
 * @property {{ address: string, name: string }} client
 */

const PAGE_ENTRIES = 128;

/** @type {Column<Entry>[]} */
const COLUMNS = [
  { title: "Id", look: "number", cell: ({ id }) => span("muted", id), sortBy: ({ id }) => id },
  { title: "When", cell: ({ timestamp }) => moment(timestamp) },
  { title: "Took", look: "number", cell: (entry) => microseconds(entry.duration_us), sortBy: (row) => row.duration_us },
  { title: "Command", look: "wrap", cell: (entry) => commandLine(entry.arguments) },
  { title: "Client", cell: ({ client }) => span("short", span("muted", client.address), " ", client.name) },
];

/** @param {View} view */
export function slowLog({ signal, tools }) {
  const entries = table({ label: "Slow commands", columns: COLUMNS, identify: ({ id }) => id, sortedBy: "Id" });
  const [pages, clearing] = [pager(() => log.refresh()), outcome()];

  /** @param {AbortSignal} round */
  async function load(round) {
    const query = { count: PAGE_ENTRIES + 1, before: pages.cursor() };
    /** @type {{ entries: Entry[], total: number }} */
    const answer = await get("v1/slowlog", { signal: round, query });
    const shown = answer.entries.slice(0, PAGE_ENTRIES);
    const threshold = element("a", { href: "#/configuration?search=slower-than" }, "slowlog-log-slower-than");
    entries.show(shown, span("", "No slow commands. One is logged if it takes longer than ", threshold, "."));
    const next = answer.entries.length > PAGE_ENTRIES ? String(shown.at(-1)?.id) : null;
    pages.show(next, `${count(answer.total)} in the log`);
  }

  async function clear() {
    if (!(await confirm("Clear the slow log?", "Its entries cannot be brought back.", "Clear"))) return;
    await clearing.attempt(() => request("DELETE", "v1/slowlog").then(() => "Cleared"));
    pages.rewind();
  }

  const log = live({ signal, everyMs: 2000 }, load, box("card", entries.element, pages.element));
  tools.append(clearing.element, button("Clear log", clear));
  return log.element;
}

/** Quotes show where an argument ends. @param {Bytes[]} words */
function commandLine(words) {
  const quoted = (/** @type {string} */ word) => (/^[^\s"]+$/.test(word) ? word : `"${word.replaceAll('"', '\\"')}"`);
  const [name, ...rest] = words.map((word) => quoted(spell(word)));
  return span("bytes command", element("strong", {}, name), " ", rest.join(" "));
}
