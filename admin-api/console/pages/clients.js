import { get, request } from "../api.js";
import { box, element, span } from "../dom.js";
import { count, counted, seconds, size } from "../format.js";
import { live } from "../live.js";
import { table } from "../table.js";
import { button, confirm, input, outcome, pager } from "../widgets.js";

/** @import { View } from "../pages.js" */
/** @import { Column } from "../table.js" */
/** @typedef {"address" | "name" | "user" | "library_name" | "flags" | "last_command"} Words */
/** @typedef {"id" | "db" | "age_seconds" | "idle_seconds" | "commands" | "output_bytes" | "memory_bytes"} Figures */
/** @typedef {Record<Words, string | null> & Record<Figures, number>} Client */

const PAGE_CLIENTS = 500;
/** @type {Words[]} */
const SEARCHED = ["address", "name", "user", "library_name", "last_command"];

/** @param {string} title @param {Words} field @returns {Column<Client>} */
function words(title, field) {
  const cell = (/** @type {Client} */ row) => element("span", { class: "short", title: row[field] }, row[field]);
  return { title, cell, sortBy: (client) => client[field] ?? "" };
}

/** @param {string} title @param {Figures} field @param {(value: number) => string} format @returns {Column<Client>} */
function figure(title, field, format) {
  return { title, look: "number", cell: (client) => format(client[field]), sortBy: (client) => client[field] };
}

const COLUMNS = [
  figure("Id", "id", String),
  words("Name", "name"),
  words("Address", "address"),
  words("User", "user"),
  words("Library", "library_name"),
  words("Flags", "flags"),
  words("Last command", "last_command"),
  figure("Db", "db", String),
  figure("Age", "age_seconds", seconds),
  figure("Idle", "idle_seconds", seconds),
  figure("Commands", "commands", count),
  figure("Unsent", "output_bytes", size),
  figure("Memory", "memory_bytes", size),
];

/** @param {View} view */
export function clients({ signal, tools }) {
  /** @param {Client} client */
  const action = (client) =>
    button("Disconnect", () => disconnect(client), { class: "quiet", "aria-label": `Disconnect client ${client.id}` });
  const list = table({
    label: "Clients",
    columns: [...COLUMNS, { title: "Action", cell: action }],
    identify: (row) => row.id,
  });
  const filter = input({ type: "search", "aria-label": "Filter clients", placeholder: "Filter", oninput: draw });
  const [pages, closing] = [pager(() => region.refresh()), outcome()];
  /** @type {{ clients: Client[], total: number }} */
  let answer = { clients: [], total: 0 };

  function draw() {
    const [page, wanted] = [answer.clients.slice(0, PAGE_CLIENTS), filter.value.trim().toLowerCase()];
    const shown = page.filter((client) => SEARCHED.some((field) => client[field]?.toLowerCase().includes(wanted)));
    list.show(shown, answer.total ? "No client on this page matches." : "No clients are connected.");
    const next = answer.clients.length > PAGE_CLIENTS ? String(page.at(-1)?.id) : null;
    const scope = page.length < answer.total ? ". Filtering and sorting are within the page" : "";
    pages.show(next, `${count(shown.length)} of ${counted(answer.total, "client")}${scope}`);
  }

  /** @param {AbortSignal} round */
  async function load(round) {
    answer = await get("v1/clients", { signal: round, query: { count: PAGE_CLIENTS + 1, after: pages.cursor() } });
    draw();
  }

  /** @param {Client} client */
  async function disconnect({ id, name, address }) {
    const consequence = [span("bytes", name ? `${name} (${address})` : address), " loses its connection at once."];
    if (!(await confirm(`Disconnect client ${id}?`, consequence, "Disconnect"))) return;
    await closing.attempt(() => request("DELETE", `v1/clients/${id}`).then(() => `Client ${id} is disconnected`));
    await region.refresh();
    if (document.activeElement === document.body) filter.focus({ preventScroll: true });
  }

  const region = live({ signal, everyMs: 2000 }, load, box("card", list.element, pages.element));
  tools.append(closing.element, filter);
  return region.element;
}
