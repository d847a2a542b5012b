import { get } from "../api.js";
import { span } from "../dom.js";
import { count, microseconds, moment, percent } from "../format.js";
import { live } from "../live.js";
import { table } from "../table.js";
import { bar, card, definitions, input } from "../widgets.js";

/** @import { View } from "../pages.js" */
/** @import { Column } from "../table.js" */
/** @typedef {Record<"p50_us" | "p99_us" | "p999_us" | "max_us", number | null>} Percentiles */
/** @typedef {Percentiles & { command: string, calls: number, total_us: number, share: number }} Timing */
/** @typedef {{ event: string, timestamp: number, latest_ms: number, worst_ms: number, advice: string }} Spike */

/** @param {string} title @param {(timing: Timing) => number | null} value @returns {Column<Timing>} */
function duration(title, value) {
  return { title, look: "number", cell: (timing) => microseconds(value(timing)), sortBy: (row) => value(row) ?? -1 };
}

/** @type {Column<Timing>[]} */
const COMMANDS = [
  { title: "Command", cell: ({ command }) => span("bytes", command), sortBy: ({ command }) => command },
  { title: "Share of time", look: "wide", cell: ({ share }) => bar(share, percent(share)) },
  duration("Total", (timing) => timing.total_us),
  { title: "Calls", look: "number", cell: ({ calls }) => count(calls), sortBy: ({ calls }) => calls },
  duration("Mean", (timing) => (timing.calls ? timing.total_us / timing.calls : null)),
  duration("p50", (timing) => timing.p50_us),
  duration("p99", (timing) => timing.p99_us),
  duration("p99.9", (timing) => timing.p999_us),
  duration("Longest", (timing) => timing.max_us),
];

/** @type {Column<Spike>[]} */
const SPIKES = [
  { title: "Event", cell: ({ event }) => event },
  { title: "When", cell: ({ timestamp }) => moment(timestamp) },
  { title: "Latest", look: "number", cell: ({ latest_ms }) => microseconds(latest_ms * 1000) },
  { title: "Worst", look: "number", cell: ({ worst_ms }) => microseconds(worst_ms * 1000) },
  { title: "Advice", look: "wrap", cell: ({ advice }) => advice },
];

/** @param {View} view */
export function latency({ signal }) {
  const commands = table({ label: "Commands", columns: COMMANDS, identify: (row) => row.command, sortedBy: "Total" });
  const spikes = table({ label: "Spikes", columns: SPIKES, identify: ({ event }) => event });
  const filter = input({ type: "search", "aria-label": "Filter commands", placeholder: "Filter", oninput: draw });
  const turns = definitions("figures");
  /** @type {Timing[]} */
  let timings = [];

  function draw() {
    const matching = timings.filter(({ command }) => command.includes(filter.value.trim().toLowerCase()));
    commands.show(matching, timings.length ? "No command matches." : "No commands have run yet.");
  }

  /** @param {AbortSignal} round */
  async function load(round) {
    /** @type {{ commands: Timing[], turns: Percentiles, spikes: Spike[] }} */
    const answer = await get("v1/latency", { signal: round });
    const totalUs = answer.commands.reduce((sum, { total_us }) => sum + total_us, 0);
    timings = answer.commands.map((timing) => ({ ...timing, share: timing.total_us / (totalUs || 1) }));
    turns.show([
      ["Turn of the loop, p50", microseconds(answer.turns.p50_us), "Every client waits for a turn to end"],
      ["p99", microseconds(answer.turns.p99_us)],
      ["p99.9", microseconds(answer.turns.p999_us)],
      ["Longest", microseconds(answer.turns.max_us)],
    ]);
    spikes.show(answer.spikes, "None. Spikes are recorded once latency-monitor-threshold is set.");
    draw();
  }

  const scope = span("muted grow", "Since the start or CONFIG RESETSTAT, without the network's time");
  const cards = [card("By command", [scope, filter], commands.element), card("Spikes", null, spikes.element)];
  return live({ signal, everyMs: 2000 }, load, turns.element, cards).element;
}
