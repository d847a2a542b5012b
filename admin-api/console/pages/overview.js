import { Problem, asProblem, get, request } from "../api.js";
import { chart } from "../chart.js";
import { box, fill, span } from "../dom.js";
import { compact, count, counted, microseconds, moment, percent, seconds, size } from "../format.js";
import { live } from "../live.js";
import { between } from "../rates.js";
import { badge, button, card, definitions, labelled, outcome, select } from "../widgets.js";

/** @import { Settings } from "../chart.js" */
/** @import { Content } from "../dom.js" */
/** @import { View } from "../pages.js" */
/** @import { Counters, Info, Rates } from "../rates.js" */
/** @typedef {Rates & { timeMs: number, usedBytes: number, limitBytes: number | null }} Reading */
/** @typedef {[string, Content, Content?][]} Entries */

const EVERY_MS = 1000;
const SPAN_MINUTES = [1, 5, 15];
const MOST_READINGS = (Math.max(...SPAN_MINUTES) * 60_000) / EVERY_MS;

/** @type {Settings<Reading>[]} */
const CHARTS = [
  {
    title: "Throughput",
    format: compact,
    leastTop: 4,
    series: [{ label: "commands/s", value: (reading) => reading.commands, look: "first" }],
  },
  {
    title: "Latency",
    format: microseconds,
    leastTop: 4,
    series: [
      { label: "p50", value: (reading) => reading.p50Us, look: "first" },
      { label: "p99", value: (reading) => reading.p99Us, look: "second" },
    ],
  },
  {
    title: "Memory",
    format: size,
    leastTop: 1024,
    unitStep: 1024,
    series: [
      { label: "used", value: (reading) => reading.usedBytes, look: "first" },
      { label: "maxmemory", value: (reading) => reading.limitBytes, look: "limit" },
    ],
  },
  {
    title: "Hit rate",
    format: percent,
    leastTop: 1,
    series: [{ label: "of lookups", value: (reading) => reading.hitRate, look: "first" }],
  },
];

/** Outlasts a visit to another page. @type {Reading[]} */
const history = [];

/** @param {View} view */
export function overview({ signal, tools }) {
  const [figures, persistence, activity] = [definitions("figures"), definitions("facts"), definitions("facts")];
  const [charts, identity] = [CHARTS.map((settings) => chart(settings, signal)), span("identity muted")];
  const shown = select(
    SPAN_MINUTES.map((minutes) => [String(minutes), counted(minutes, "minute")]),
    { onchange: draw },
  );
  const reader = counterReader();
  /** @type {Counters | undefined} */
  let last;

  function draw() {
    const ifEmpty = [
      "Measuring…",
      reader.refusal() ?? "No commands timed in this period",
      "",
      "No lookups in this period",
    ];
    charts.forEach(({ show }, index) => show(history, Number(shown.value) * 60_000, ifEmpty[index]));
  }

  /** @param {AbortSignal} round */
  async function load(round) {
    const counters = await reader.read(round);
    const { info } = counters;
    const { used_memory: usedBytes, maxmemory } = info.memory;
    const reading = { ...between(last, counters), timeMs: Date.now(), usedBytes, limitBytes: maxmemory || null };
    if (history.push(reading) > MOST_READINGS) history.shift();
    last = counters;
    fill(identity, identityOf(info));
    figures.show(headlines(info, reading));
    persistence.show(persistenceFacts(info));
    activity.show(activityFacts(info));
    draw();
  }

  tools.append(identity, labelled("Last", shown));
  const cards = [card("Persistence", saveButton(), persistence.element), card("Activity", null, activity.element)];
  const grid = box(
    "columns",
    charts.map(({ element }) => element),
    cards,
  );
  return live({ signal, everyMs: EVERY_MS }, load, figures.element, grid).element;
}

/** A user who may not read the latencies still gets the rest. */
function counterReader() {
  /** @type {string | null} */
  let refusal = null;
  /** @param {AbortSignal} signal @returns {Promise<Counters>} */
  async function read(signal) {
    const info = await get("v1/info", { signal });
    if (info.sentinel)
      throw new Problem(404, "This server is a Sentinel, and has no data. Its figures are in /metrics");
    try {
      return { info, buckets: refusal ? null : (await get("v1/latency", { signal })).buckets };
    } catch (error) {
      if (asProblem(error).status !== 403) throw error;
      refusal = asProblem(error).message;
      return { info, buckets: null };
    }
  }
  return { read, refusal: () => refusal };
}

function saveButton() {
  const saving = outcome();
  const save = async () => `Save ${(await request("POST", "v1/snapshots")).state}`;
  return box(
    "toolbar",
    saving.element,
    button("Save now", () => saving.attempt(save)),
  );
}

/** @param {Info} info */
function identityOf({ server, replication, clients }) {
  return [
    clients.paused_actions !== "none" && badge(`Paused: ${clients.paused_actions}`, "warning"),
    badge(replication.role === "master" ? "Primary" : "Replica", "accent"),
    `version ${server.keelkv_version} · port ${server.tcp_port} · up ${seconds(server.uptime_in_seconds)}`,
  ];
}

/** @param {Info} info @param {Reading} reading @returns {Entries} */
function headlines({ clients, keyspace, stats }, { commands, p50Us, p99Us, hitRate, usedBytes, limitBytes, ...rates }) {
  const total = (/** @type {string} */ name) => Object.values(keyspace).reduce((sum, db) => sum + db[name], 0);
  const lookups = stats.keyspace_hits + stats.keyspace_misses;
  const traffic = commands !== null && `${size((rates.receivedBytes ?? 0) + (rates.sentBytes ?? 0))}/s in and out`;
  return [
    ["Commands/s", count(commands), traffic],
    ["Latency, p99", microseconds(p99Us), `p50 ${microseconds(p50Us)}`],
    ["Memory", size(usedBytes), limitBytes ? `${percent(usedBytes / limitBytes)} of ${size(limitBytes)}` : "no limit"],
    ["Hit rate", percent(hitRate), lookups ? `${percent(stats.keyspace_hits / lookups)} overall` : "no lookups"],
    ["Keys", count(total("keys")), `${count(total("expires"))} with a deadline`],
    ["Clients", count(clients.connected_clients), `${count(clients.blocked_clients)} blocked`],
  ];
}

/** @param {Info} info @returns {Entries} */
function persistenceFacts({ persistence: state }) {
  const progress = percent(state.current_save_keys_processed / (state.current_save_keys_total || 1));
  const snapshot = () => {
    if (state.rdb_bgsave_in_progress) return badge(`Saving, ${progress}`, "accent");
    if (state.rdb_last_bgsave_status !== "ok") return badge("The last save failed", "bad");
    return state.rdb_saves ? badge("Saved", "good") : "None since the start";
  };
  const log = () => {
    if (!state.aof_enabled) return "Off";
    if (state.aof_last_write_status !== "ok") return badge("Writes are failing", "bad");
    if (state.aof_rewrite_in_progress) return badge("Rewriting", "accent");
    return state.aof_last_bgrewrite_status === "ok" ? badge("On", "good") : badge("The last rewrite failed", "bad");
  };
  return [
    ["Snapshot", snapshot()],
    [state.rdb_saves ? "Last saved" : "Started", moment(state.rdb_last_save_time)],
    ["Changes since", count(state.rdb_changes_since_last_save)],
    ["Append-only file", log()],
  ];
}

/** @param {Info} info @returns {Entries} */
function activityFacts({ stats }) {
  return [
    ["Commands", count(stats.total_commands_processed)],
    ["Error replies", count(stats.total_error_replies)],
    ["Keys expired / evicted", `${count(stats.expired_keys)} / ${count(stats.evicted_keys)}`],
    [
      "Connections taken / refused",
      `${count(stats.total_connections_received)} / ${count(stats.rejected_connections)}`,
    ],
  ];
}
