import { get, request } from "../api.js";
import { chart } from "../chart.js";
import { box, element, fill, span } from "../dom.js";
import { count, counted, percent, seconds, size } from "../format.js";
import { live } from "../live.js";
import { table } from "../table.js";
import { badge, bar, button, card, confirm, definitions, outcome } from "../widgets.js";

/** @import { View } from "../pages.js" */
/** @import { Column } from "../table.js" */
/** @import { Settings } from "../chart.js" */
/** @typedef {[string, import("../dom.js").Content, import("../dom.js").Content?][]} Entries */
/** @typedef {{ host: string, port: number }} Address */
/** @typedef {Record<"lag_bytes" | "lag_seconds", number | null>} Lags */
/** @typedef {Address & Lags & { state: string, offset: number, is_voter: boolean }} Replica */
/** @typedef {{ timeMs: number, lagBytes: number | null }} Reading */

const EVERY_MS = 1000;
const CHARTED_MS = 120_000;
/** Longer than a switchover can take with its default time-out. */
const SWITCHOVER_PATIENCE_MS = 30_000;

/** @type {Record<string, string>} */
const QUORUM_TROUBLES = {
  "no-quorum": "Too few voters are in touch, so writes are refused.",
  unelected: "This member has not been elected, so reads and writes are refused.",
  recovering: "This member may lack writes that it has acknowledged. It has no vote until it has synchronised.",
};

/** @param {Address} address */
const spell = ({ host, port }) => (host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`);

/** @param {string} state */
const stateBadge = (state) => badge(state, state === "down" ? "bad" : state === "synchronising" ? "warning" : "good");

/** @type {Column<Replica>[]} */
const COLUMNS = [
  { title: "Address", look: "wide", cell: (replica) => span("bytes", spell(replica)), sortBy: spell },
  { title: "State", cell: ({ state }) => stateBadge(state) },
  { title: "Votes", cell: (replica) => (replica.is_voter ? "Yes" : "No") },
  { title: "Offset", look: "number", cell: ({ offset }) => count(offset) },
  { title: "Lag", look: "number", cell: (row) => size(row.lag_bytes), sortBy: (row) => row.lag_bytes ?? Infinity },
  { title: "Silent for", look: "number", cell: (replica) => seconds(replica.lag_seconds) },
];

/** @type {Settings<Reading>} */
const LAG_CHART = {
  title: "Lag",
  series: [{ label: "Slowest replica", value: ({ lagBytes }) => lagBytes, look: "first" }],
  format: size,
  leastTop: 1024,
  unitStep: 1024,
};

/** @param {View} view */
export function topology({ signal, tools }) {
  const [figures, link, stream] = [definitions("figures"), definitions("facts"), definitions("facts")];
  const [notices, switching, lag] = [box("stack"), outcome(), chart(LAG_CHART, signal)];
  const shardNote = inCluster();
  const linkCard = card("Primary", null, link.element);
  const replicas = table({
    label: "Replicas",
    columns: [...COLUMNS, { title: "Action", cell: action }],
    identify: (replica, index) => `${index} ${spell(replica)}`,
  });
  /** @type {Reading[]} */
  const readings = [];
  /** @type {any} */
  let answer;

  /** @param {Replica} replica */
  function action(replica) {
    const mayLead = replica.state === "online" && replica.port !== 0 && (replica.is_voter || !answer.quorum);
    const attributes = { class: "quiet", "aria-label": `Switch over to ${spell(replica)}` };
    const mayYield = answer.role === "primary" && !answer.is_clustered;
    return mayYield && mayLead && button("Switch over", () => switchOver(replica), attributes);
  }

  /** @param {Address} target */
  async function switchOver({ host, port }) {
    const consequence = [
      span("bytes", spell({ host, port })),
      " becomes the primary, and this server its replica. Writes wait until it has them all. ",
      "Then this server's clients are disconnected.",
    ];
    if (!(await confirm("Switch over?", consequence, "Switch over"))) return;
    const options = { body: { target: { host, port } }, patienceMs: SWITCHOVER_PATIENCE_MS };
    const order = async () => `${spell((await request("POST", "v1/switchover", options)).primary)} is the primary now`;
    await switching.attempt(order);
    await region.refresh();
  }

  /** @param {AbortSignal} round */
  async function load(round) {
    answer = await get("v1/replication", { signal: round });
    const lagBytes = worstLagBytes(answer.replicas);
    if (readings.push({ timeMs: Date.now(), lagBytes }) > CHARTED_MS / EVERY_MS) readings.shift();
    const warnings = troubles(answer).map((trouble) => box("notice warning", trouble));
    fill(notices, warnings);
    [notices.hidden, linkCard.hidden] = [warnings.length === 0, !answer.primary];
    shardNote.hidden = !answer.is_clustered;
    figures.show(headlines(answer, lagBytes));
    link.show(answer.primary ? linkFacts(answer.primary) : []);
    stream.show(streamFacts(answer));
    replicas.show(answer.replicas, "No replica follows this server.");
    lag.show(readings, CHARTED_MS, "No replica is online");
  }

  const details = box("columns", lag.element, card("Stream", null, stream.element));
  const content = [figures.element, shardNote, notices, linkCard, card("Replicas", null, replicas.element), details];
  const region = live({ signal, everyMs: EVERY_MS }, load, content);
  tools.append(switching.element);
  return region.element;
}

function inCluster() {
  const [link, command] = [element("a", { href: "#/cluster" }, "cluster"), element("code", {}, "CLUSTER FAILOVER")];
  const text = [
    "This is one shard of a ",
    link,
    ". To switch over, send ",
    command,
    " to the replica that is to lead.",
  ];
  return box("notice plain", element("p", {}, text));
}

/** @param {Replica[]} replicas */
function worstLagBytes(replicas) {
  const lags = replicas.flatMap((replica) => replica.lag_bytes ?? []);
  return lags.length > 0 ? Math.max(...lags) : null;
}

/** @param {any} answer @returns {string[]} */
function troubles({ quorum, primary, is_switching_over: isSwitchingOver }) {
  return [
    isSwitchingOver && "A switchover is under way, and writes wait for it.",
    quorum && QUORUM_TROUBLES[quorum.state],
    primary?.has_restarted_empty && "The primary seems to have restarted with no data, so this replica keeps its own.",
  ].filter(Boolean);
}

/** @param {any} answer @param {number | null} lagBytes @returns {Entries} */
function headlines({ role, quorum, replicas }, lagBytes) {
  const online = replicas.filter((/** @type {Replica} */ replica) => replica.state === "online");
  const standing = quorum && `${quorum.state} · ${counted(quorum.voters, "voter")} · epoch ${quorum.epoch}`;
  return [
    ["Role", role === "primary" ? "Primary" : "Replica"],
    ["Durability", quorum ? "Quorum" : "Async", standing ?? "Replies do not wait for replicas"],
    ["Replicas", count(replicas.length), `${count(online.length)} online`],
    ["Worst lag", size(lagBytes)],
  ];
}

/** @param {any} primary @returns {Entries} */
function linkFacts({ synchronisation, ...primary }) {
  /** @type {Entries} */
  const facts = [
    ["Address", span("bytes", spell(primary))],
    ["Link", stateBadge(primary.state)],
    primary.state === "down"
      ? ["Down for", seconds(primary.down_seconds)]
      : ["Silent for", seconds(primary.idle_seconds)],
  ];
  if (!synchronisation) return facts;
  const { received_bytes: receivedBytes, total_bytes: totalBytes } = synchronisation;
  const share = receivedBytes / totalBytes;
  return [
    ...facts,
    ["Received", totalBytes ? bar(share, `${percent(share)} of ${size(totalBytes)}`) : size(receivedBytes)],
  ];
}

/** @param {any} answer @returns {Entries} */
function streamFacts({ offset, quorum, history, backlog }) {
  const id = (/** @type {string} */ text) => element("code", { title: text }, `${text.slice(0, 12)}…`);
  /** @type {Entries} */
  const facts = [
    ["Offset", count(offset)],
    ["Backlog", backlog ? `${size(backlog.held_bytes)} of ${size(backlog.size_bytes)}` : "None"],
    ["Id", id(history.id)],
    ["Former id", history.former_id ? id(history.former_id) : "None"],
  ];
  return quorum ? facts.toSpliced(1, 0, ["Committed", count(quorum.committed_offset)]) : facts;
}
