import { get, request } from "../api.js";
import { box, element, fill, span } from "../dom.js";
import { count, microseconds, moment, seconds, size } from "../format.js";
import { live } from "../live.js";
import { table } from "../table.js";
import { badge, button, card, definitions, input, labelled, outcome } from "../widgets.js";

/** @import { Content } from "../dom.js" */
/** @import { View } from "../pages.js" */
/** @import { Column } from "../table.js" */
/** @typedef {{ from: string, to: string }} Restorable */

/**
 * @typedef {object} Backup
 * @property {string} name
 * @property {"running" | "complete" | "failed"} state
 * @property {string} time
 * @property {number | null} percent
 * @property {number | null} keys
 * @property {number | null} bytes
 * @property {string | null} error
 */

/**
 * @typedef {object} Series
 * @property {Backup[]} backups
 * @property {string | null} location
 * @property {string | null} [shard]
 * @property {Restorable[]} windows
 * @property {boolean} continuous
 * @property {number | null} lag_seconds
 * @property {string | null} error
 */

const EVERY_MS = 1000;
const RFC_3339 = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/i;
const TONES = /** @type {const} */ ({ running: "accent", complete: "good", failed: "bad" });

/** @param {string} time */
const when = (time) => element("time", { datetime: time, title: time }, moment(Date.parse(time) / 1000));

/** @param {string} name */
const directiveLink = (name) => element("a", { href: `#/configuration?search=${name}` }, name);

/** @param {string} word */
const quoteForShell = (word) => (/^[\w%+,./:@-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

/** @type {Column<Backup>[]} */
const BACKUP_COLUMNS = [
  { title: "Name", cell: ({ name }) => element("code", { class: "short", title: name }, name) },
  { title: "State", look: "wrap", cell: stateOf },
  { title: "Time", cell: ({ time }) => when(time), sortBy: ({ time }) => Date.parse(time) },
  { title: "Keys", look: "number", cell: ({ keys }) => count(keys), sortBy: ({ keys }) => keys ?? -1 },
  { title: "Size", look: "number", cell: ({ bytes }) => size(bytes), sortBy: ({ bytes }) => bytes ?? -1 },
];

/** @type {Column<Restorable>[]} */
const WINDOW_COLUMNS = [
  { title: "From", cell: ({ from }) => when(from) },
  { title: "To", cell: ({ from, to }) => (from === to ? span("muted", "That moment only") : when(to)) },
];

/** @param {View} view */
export function backups({ signal, tools }) {
  const [figures, trouble, ordering, restore] = [definitions("figures"), box("stack"), outcome(), restoreCard()];
  const [list, place] = [table({ label: "Backups", columns: BACKUP_COLUMNS, identify: ({ name }) => name }), span("")];
  const details = box("stack", figures.element, trouble, restore.element, card("Backups", place, list.element));
  const [advice, backUp] = [noStoreAdvice(), button("Back up now", order)];

  async function order() {
    await ordering.attempt(async () => `Asked for ${(await request("POST", "v1/backups")).name}`);
    await region.refresh();
  }

  /** @param {AbortSignal} round */
  async function load(round) {
    /** @type {Series} */
    const series = await get("v1/backups", { signal: round });
    const { location, error } = series;
    [advice.hidden, details.hidden, backUp.hidden] = [location !== null, location === null, location === null];
    if (location === null) return;
    figures.show(headlines(series));
    fill(trouble, error && box("notice warning", element("strong", {}, "Trouble with the store"), span("long", error)));
    fill(place, span("bytes muted long", location));
    restore.show(sourceFlags(location, series.shard), series.windows);
    list.show(series.backups, error ? "None is known." : "None has been taken yet.");
  }

  const region = live({ signal, everyMs: EVERY_MS }, load, advice, details);
  tools.append(ordering.element, backUp);
  return region.element;
}

function noStoreAdvice() {
  return box(
    "card placeholder",
    element("strong", {}, "Backups are off"),
    element("p", {}, "Set ", directiveLink("backup-url"), " to a bucket (s3://, gs:// or az://), or to a folder:"),
    element("code", {}, "keelkv --backup-url file:///var/backups/keelkv"),
    element("p", {}, "With ", directiveLink("backup-continuous"), " too, any moment can be restored."),
  );
}

/** @param {Backup} backup @returns {Content} */
function stateOf({ state, percent, error }) {
  return [badge(state, TONES[state]), percent !== null && ` ${percent}%`, error && span("error", " ", error)];
}

/** @param {Series} series @returns {[string, Content, Content][]} */
function headlines({ backups, continuous, lag_seconds: lagSeconds }) {
  const complete = backups.filter(({ state }) => state === "complete");
  const newest = complete.at(0);
  const totalBytes = complete.reduce((sum, { bytes }) => sum + (bytes ?? 0), 0);
  return [
    ["Complete", count(complete.length), `${size(totalBytes)} in all`],
    ["Newest", size(newest?.bytes), newest && when(newest.time)],
    continuous
      ? ["Log", "Continuous", lagNote(lagSeconds)]
      : ["Log", "Off", span("", "See ", directiveLink("backup-continuous"))],
  ];
}

/** @param {number | null} lagSeconds */
function lagNote(lagSeconds) {
  if (lagSeconds === null) return "Not shipped by this server";
  return `${lagSeconds < 60 ? microseconds(lagSeconds * 1e6) : seconds(lagSeconds)} behind`;
}

/** @param {string} location @param {string | null} [shard] */
function sourceFlags(location, shard) {
  return ["--restore-from", location, ...(shard ? ["--cluster-enabled", "yes", "--restore-shard", shard] : [])];
}

/** The windows, and the command line that restores a moment of them. */
function restoreCard() {
  const chosen = input({ class: "moment", placeholder: "The newest", oninput: draw });
  const [line, fault, copying] = [element("code", { class: "long" }), element("p", { class: "error" }), outcome()];
  const windows = table({
    label: "Windows",
    columns: [...WINDOW_COLUMNS, { title: "Action", look: "number", cell: action }],
    identify: ({ from }) => from,
  });
  const copy = button("Copy", () => copying.attempt(() => copyText(line)));
  const hint = "Run it with an empty dir. Add --restore-endpoint and --restore-credentials if the store needs them.";
  const controls = box("toolbar", labelled("Moment", chosen), copy, copying.element);
  const command = box("stack restore", controls, fault, line, span("muted", hint));
  /** @type {{ source: string[], restorable: Restorable[] }} */
  let known = { source: [], restorable: [] };

  /** @param {Restorable} restorable */
  function action({ from }) {
    function choose() {
      chosen.value = from;
      draw();
    }
    return button("Use start", choose, { class: "quiet", "aria-label": `Use ${from}` });
  }

  function draw() {
    // A selected line is not redrawn, and must not go on showing another moment than the chosen one.
    if (chosen.value !== line.dataset.chosen) {
      line.replaceChildren();
      copying.element.replaceChildren();
    }
    line.dataset.chosen = chosen.value;
    const time = chosen.value.trim() || known.restorable.at(-1)?.to;
    command.hidden = known.restorable.length === 0;
    if (!time) return;
    const cause = faultOf(time, known.restorable);
    chosen.ariaInvalid = String(cause !== null);
    fill(fault, cause);
    fill(line, ["keelkv", ...known.source, "--restore-time", time].map(quoteForShell).join(" "));
  }

  return {
    element: card("Restore", null, box("windows", windows.element), command),
    /** @param {string[]} source @param {Restorable[]} restorable */
    show(source, restorable) {
      known = { source, restorable };
      windows.show(restorable.toReversed(), "Nothing can be restored until a backup is complete.");
      draw();
    },
  };
}

/** @param {string} time @param {Restorable[]} windows */
function faultOf(time, windows) {
  const timeMs = RFC_3339.test(time) ? Date.parse(time) : NaN;
  if (Number.isNaN(timeMs)) return `Give a time with its zone, such as ${windows.at(-1)?.from}`;
  const isRestorable = windows.some(({ from, to }) => Date.parse(from) <= timeMs && timeMs <= Date.parse(to));
  return isRestorable ? null : "That moment is in none of the windows";
}

/** Browsers give no clipboard to a page that comes from another host without TLS. @param {Element} source */
async function copyText(source) {
  try {
    await navigator.clipboard.writeText(source.textContent ?? "");
    return "Copied";
  } catch {
    getSelection()?.selectAllChildren(source);
    return "Selected: copy it with the keyboard";
  }
}
