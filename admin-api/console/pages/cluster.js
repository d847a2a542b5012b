import { asProblem, get } from "../api.js";
import { box, element, fill, span } from "../dom.js";
import { count, counted, moment, percent, size } from "../format.js";
import { live } from "../live.js";
import { table } from "../table.js";
import { badge, bar, card, definitions } from "../widgets.js";

/** @import { Content } from "../dom.js" */
/** @import { View } from "../pages.js" */
/** @import { Column } from "../table.js" */
/** @typedef {{ first: number, last: number }} Slots */
/** @typedef {Record<"name" | "ip" | "hostname", string | null> & Record<"port" | "tls_port", number | null>} Place */
/** @typedef {Place & { id: string, role: string, health: keyof typeof TONES, epoch: number | null, offset: number }} Member */
/** @typedef {{ id: string, slots: Slots[], nodes: Member[] }} Shard */
/** @typedef {Member & { number: number, slots: Slots[], isOwn: boolean }} MemberRow */

/**
 * @typedef {object} MoveRow A slot that moves key by key has only the first five.
 * @property {string} name
 * @property {string} direction
 * @property {Slots[]} slots
 * @property {string} partner
 * @property {string} state
 * @property {string | null} [error]
 * @property {number} [created]
 * @property {number | null} [sent_bytes]
 */

const EVERY_MS = 1000;
const SLOT_COUNT = 16_384;
const MOST_SPELLED_RANGES = 4;
const MOST_OPEN_SLOTS = 100;
const COLOURS = 6;
const TONES = /** @type {const} */ ({ online: "good", suspected: "warning", failed: "bad" });
/** @type {Record<string, "good" | "bad" | "plain">} */
const ENDINGS = { success: "good", failed: "bad", cancelled: "plain" };

/** @param {Slots} range */
const width = ({ first, last }) => last - first + 1;

/** @param {Slots[]} ranges */
const slotCount = (ranges) => ranges.reduce((sum, range) => sum + width(range), 0);

/** @param {Slots[]} ranges */
function spellSlots(ranges) {
  const shown = ranges.slice(0, MOST_SPELLED_RANGES);
  const text = shown.map(({ first, last }) => (first === last ? first : `${first}–${last}`)).join(", ");
  return ranges.length > shown.length ? `${text} and ${count(ranges.length - shown.length)} more` : text;
}

/** @param {Place} place */
function spellPlace({ hostname, ip, port, tls_port: tlsPort }) {
  const host = hostname ?? ip ?? "";
  return `${host.includes(":") ? `[${host}]` : host}:${port ?? tlsPort}`;
}

/** @param {number} number A shard's, from 1. */
const colour = (number) => `shard-${((number - 1) % COLOURS) + 1}`;

/** @type {Column<MemberRow>[]} */
const MEMBER_COLUMNS = [
  { title: "Shard", cell: ({ number }) => [span(`patch ${colour(number)}`), number] },
  {
    title: "Node",
    cell: (row) => [
      span("bytes", spellPlace(row)),
      row.name && ` ${row.name}`,
      " ",
      row.isOwn && badge("this node", "accent"),
    ],
  },
  { title: "Id", cell: ({ id }) => element("code", { title: id }, id.slice(0, 8)) },
  { title: "Role", cell: ({ role }) => (role === "primary" ? "Primary" : span("muted", "Replica")) },
  { title: "Health", cell: ({ health }) => badge(health, TONES[health]) },
  { title: "Ranges", look: "wide", cell: ({ slots }) => spellSlots(slots) },
  { title: "Slots", look: "number", cell: ({ role, slots }) => role === "primary" && count(slotCount(slots)) },
  { title: "Offset", look: "number", cell: ({ offset }) => count(offset) },
];

/** @type {Column<MoveRow>[]} */
const MOVE_COLUMNS = [
  { title: "Slots", cell: ({ slots }) => spellSlots(slots) },
  { title: "Way", cell: (row) => [row.direction === "export" ? "To " : "From ", span("bytes", row.partner)] },
  {
    title: "State",
    look: "wrap",
    cell: ({ state, error }) => [badge(state, ENDINGS[state] ?? "accent"), error && ` ${error}`],
  },
  { title: "Begun", cell: ({ created }) => created && moment(created) },
  { title: "Sent", look: "number", cell: (row) => size(row.sent_bytes) },
];

/** @type {Column<Slots & { keys: number, share: number }>[]} */
const KEY_COLUMNS = [
  { title: "Slots", cell: (range) => spellSlots([range]), sortBy: ({ first }) => first },
  { title: "Share", look: "wide", cell: ({ share }) => bar(share, percent(share)) },
  { title: "Keys", look: "number", cell: ({ keys }) => count(keys), sortBy: ({ keys }) => keys },
];

/** @param {View} view */
export function cluster({ signal, query }) {
  const [figures, notices, coverage] = [definitions("figures"), box("stack"), span("muted")];
  const map = element("div", { class: "slot-map", role: "img", "aria-label": "Each shard's slots, in order" });
  const members = table({ label: "Nodes", columns: MEMBER_COLUMNS, identify: ({ id }) => id });
  const moves = table({ label: "Moves", columns: MOVE_COLUMNS, identify: ({ name }) => name });
  const keys = table({ label: "Keys", columns: KEY_COLUMNS, identify: ({ first }) => first });
  const details = box(
    "stack",
    figures.element,
    notices,
    card("Shards", coverage, map, members.element),
    card("This node's moves", null, moves.element),
    card("This node's keys", span("muted", "A node knows only its own keys and memory"), keys.element),
  );
  const advice = box(
    "card placeholder",
    element("strong", {}, "Cluster mode is off"),
    element("p", {}, "A server joins a cluster only if it starts with ", element("code", {}, "cluster-enabled yes")),
  );
  /** Asked first, since the cluster's own route is an error on any other server. */
  let isClustered = false;

  /** @param {AbortSignal} round */
  async function load(round) {
    isClustered ||= await mayBeClustered(round);
    [advice.hidden, details.hidden] = [isClustered, !isClustered];
    if (!isClustered) return;
    const db = query().get("db");
    const answer = await get("v1/cluster", { signal: round, query: { db } });
    figures.show(headlines(answer, db ?? "0"));
    fill(notices, answer.outage && box("notice bad", element("strong", {}, "Requests are refused"), answer.outage));
    fill(coverage, spellCoverage(answer.slots));
    fill(map, stretches(answer.shards));
    members.show(memberRows(answer));
    moves.show(moveRows(answer), answer.moves ? "No slot is moving." : "This user may not list atomic moves.");
    keys.show(keyRows(answer.node), answer.node.keys ? "Its shard has no slots." : "They cannot be counted.");
  }

  return live({ signal, everyMs: EVERY_MS }, load, advice, details).element;
}

/** @param {AbortSignal} signal */
async function mayBeClustered(signal) {
  try {
    return (await get("v1/info?section=cluster", { signal })).cluster?.cluster_enabled === 1;
  } catch (error) {
    // A user who may not run INFO is told by the cluster's own route.
    if (asProblem(error).status === 403) return true;
    throw error;
  }
}

/** @param {any} answer @param {string} db @returns {[string, Content, Content?][]} */
function headlines({ outage, epoch, shards, node: { keys, memory } }, db) {
  const nodes = /** @type {Shard[]} */ (shards).flatMap((shard) => shard.nodes);
  const owners = /** @type {Shard[]} */ (shards).filter((shard) => shard.slots.length > 0);
  const limit = memory?.maxmemory_bytes;
  return [
    ["State", outage ? "Down" : "Up", `Epoch ${epoch}`],
    [
      "Shards",
      count(owners.length),
      shards.length > owners.length && `${shards.length - owners.length} more with no slots`,
    ],
    ["Nodes", count(nodes.length), `${count(nodes.filter(({ health }) => health === "online").length)} online`],
    ["Keys here", count(keys?.total), `In db${db}`],
    ["Memory here", size(memory?.used_bytes), limit && `${percent(memory.used_bytes / limit)} of ${size(limit)}`],
  ];
}

/** @param {Record<string, number>} slots */
function spellCoverage(slots) {
  const present = Object.entries(slots).filter(([, amount]) => amount > 0);
  return present.map(([health, amount]) => `${counted(amount, "slot")} ${health}`).join(" · ");
}

/** @param {Shard[]} shards */
function stretches(shards) {
  return shards.flatMap(({ slots, nodes: [primary] }, index) =>
    slots.map((range) => {
      const look = `${colour(index + 1)} ${primary.health}`;
      const stretch = element("span", { class: look, title: `${spellSlots([range])}: ${spellPlace(primary)}` });
      stretch.style.left = `${(range.first / SLOT_COUNT) * 100}%`;
      stretch.style.width = `${(width(range) / SLOT_COUNT) * 100}%`;
      return stretch;
    }),
  );
}

/** @param {{ shards: Shard[], node: { id: string } }} answer @returns {MemberRow[]} */
function memberRows({ shards, node }) {
  return shards.flatMap(({ slots, nodes }, index) =>
    nodes.map((member, place) => ({
      ...member,
      number: index + 1,
      slots: place === 0 ? slots : [],
      isOwn: member.id === node.id,
    })),
  );
}

/** @param {{ shards: Shard[], moves: any[] | null, open_slots: any[] }} answer @returns {MoveRow[]} */
function moveRows({ shards, moves, open_slots: openSlots }) {
  const places = new Map(shards.flatMap(({ nodes }) => nodes.map((member) => [member.id, spellPlace(member)])));
  const open = openSlots.slice(0, MOST_OPEN_SLOTS).map(({ slot, ...rest }) => {
    return { ...rest, name: String(slot), slots: [{ first: slot, last: slot }], state: "key by key" };
  });
  const atomic = (moves ?? []).map((move) => {
    return { ...move, partner: move.direction === "export" ? move.target : move.source };
  });
  return [...open, ...atomic].map((row) => ({ ...row, partner: places.get(row.partner) ?? row.partner.slice(0, 8) }));
}

/** @param {{ keys: { total: number, ranges: (Slots & { keys: number })[] } | null }} node */
function keyRows({ keys }) {
  return keys?.ranges.map((range) => ({ ...range, share: range.keys / (keys.total || 1) })) ?? [];
}
