// A line chart of readings over time. The pointer or the arrow keys pick a reading for its legend.

import { box, element, fill, shape, span } from "./dom.js";
import { clock } from "./format.js";
import { card } from "./widgets.js";

/** @import { Figure } from "./format.js" */

const HEIGHT = 176;
const MARGIN = { top: 10, right: 14, bottom: 24, left: 66 };
const TICK_SECONDS = [10, 15, 30, 60, 120, 300, 600];
const TICK_ROOM = 84;
/** Readings that are further apart are not joined. */
const GAP_MS = 5000;

/**
 * @template Reading
 * @typedef {{ label: string, value: (reading: Reading) => Figure, look: "first" | "second" | "limit" }} Series
 */

/**
 * @template {{ timeMs: number }} Reading
 * @typedef {object} Settings
 * @property {string} title
 * @property {Series<Reading>[]} series
 * @property {(value: Figure) => string} format
 * @property {number} leastTop The axis goes at least this high.
 * @property {number} [unitStep] 1024 for bytes, so that ticks are round in their units.
 */

/** @template {{ timeMs: number }} Reading @param {Settings<Reading>} settings @param {AbortSignal} ended */
export function chart(settings, ended) {
  const [canvas, legend, message] = [shape("svg", { height: HEIGHT, "aria-hidden": "true" }), box("legend"), box("")];
  const name = `${settings.title} chart. The arrow keys read earlier values.`;
  const plot = element("div", { class: "plot", tabindex: 0, role: "group", "aria-label": name }, canvas, message);
  /** @type {Reading[]} */
  let readings = [];
  /** @type {Reading | undefined} */
  let picked;
  let spanMs = 1;

  function draw() {
    if (picked && !readings.includes(picked)) picked = readings[0];
    fill(legend, describe(settings, readings, picked));
    if (plot.clientWidth > 0) canvas.replaceChildren(...paint(settings, readings, picked, spanMs, plot.clientWidth));
  }

  /** @param {Reading | undefined} reading @param {boolean} isSpoken */
  function pick(reading, isSpoken = false) {
    legend.ariaLive = isSpoken && reading ? "polite" : "off";
    picked = reading;
    draw();
  }

  plot.addEventListener("pointermove", ({ clientX }) => {
    const [x, place] = [timeScale(readings, spanMs, plot.clientWidth), clientX - plot.getBoundingClientRect().left];
    const distances = readings.map(({ timeMs }) => Math.abs(x(timeMs) - place));
    pick(readings[distances.indexOf(Math.min(...distances))]);
  });
  plot.addEventListener("keydown", (event) => {
    const last = readings.length - 1;
    const at = picked ? readings.indexOf(picked) : last;
    const index = {
      ArrowLeft: Math.max(at - 1, 0),
      ArrowRight: Math.min(at + 1, last),
      Home: 0,
      End: last,
      Escape: -1,
    }[event.key];
    if (index === undefined || event.altKey) return;
    event.preventDefault();
    pick(readings[index], true);
  });
  for (const event of ["pointerleave", "blur"]) plot.addEventListener(event, () => pick(undefined));
  const resizes = new ResizeObserver(draw);
  resizes.observe(plot);
  ended.addEventListener("abort", () => resizes.disconnect());

  return {
    element: card(settings.title, legend, plot),
    /** @param {Reading[]} history @param {number} shownMs @param {string} ifEmpty */
    show(history, shownMs, ifEmpty) {
      const startMs = (history.at(-1)?.timeMs ?? 0) - shownMs;
      [readings, spanMs] = [history.filter(({ timeMs }) => timeMs >= startMs), shownMs];
      fill(message, valuesOf(settings.series, readings).length === 0 && span("muted", ifEmpty));
      draw();
    },
  };
}

/** @template Reading @param {Series<Reading>[]} series @param {Reading[]} readings */
function valuesOf(series, readings) {
  return series.flatMap(({ value }) => readings.flatMap((reading) => value(reading) ?? []));
}

/** @template {{ timeMs: number }} Reading @param {Settings<Reading>} settings @param {Reading[]} readings @param {Reading} [picked] */
function describe({ series, format }, readings, picked) {
  const reading = picked ?? readings.at(-1);
  const entries = series
    .filter((line) => line.look !== "limit" || valuesOf([line], readings).length > 0)
    .map(({ label, value, look }) => {
      const figure = element("strong", {}, format(reading && value(reading)));
      return span("", span(`swatch ${look}`), label, " ", figure);
    });
  return [picked && element("time", {}, clock(picked.timeMs)), ...entries];
}

/** @param {{ timeMs: number }[]} readings @param {number} spanMs @param {number} width */
function timeScale(readings, spanMs, width) {
  const [endMs, room] = [readings.at(-1)?.timeMs ?? Date.now(), width - MARGIN.left - MARGIN.right];
  return (/** @type {number} */ timeMs) => width - MARGIN.right - ((endMs - timeMs) / spanMs) * room;
}

/** Round values from zero to `highest` or just above. @param {number} highest @param {number} unitStep */
function valueTicks(highest, unitStep) {
  const unit = unitStep ** Math.max(0, Math.floor(Math.log(highest) / Math.log(unitStep)));
  const magnitude = unit * 10 ** Math.floor(Math.log10(highest / unit / 4));
  const step = magnitude * ([1, 2, 2.5, 5].find((factor) => factor * magnitude * 4 >= highest) ?? 10);
  return Array.from({ length: Math.ceil(highest / step) + 1 }, (_, index) => index * step);
}

/** @param {number} endMs @param {number} spanMs @param {number} width */
function timeTicks(endMs, spanMs, width) {
  const leastMs = (spanMs * TICK_ROOM) / (width - MARGIN.left);
  const stepMs = 1000 * (TICK_SECONDS.find((seconds) => seconds * 1000 >= leastMs) ?? spanMs / 1000);
  const ticks = [];
  for (let timeMs = endMs - (endMs % stepMs); timeMs >= endMs - spanMs; timeMs -= stepMs) ticks.push(timeMs);
  return ticks;
}

/**
 * @template {{ timeMs: number }} Reading
 * @param {Settings<Reading>} settings
 * @param {Reading[]} readings
 * @param {Reading | undefined} picked
 * @param {number} spanMs
 * @param {number} width
 */
function paint({ series, format, leastTop, unitStep = 1000 }, readings, picked, spanMs, width) {
  const levels = valueTicks(Math.max(leastTop, ...valuesOf(series, readings)), unitStep);
  const [x, floor] = [timeScale(readings, spanMs, width), HEIGHT - MARGIN.bottom];
  const y = (/** @type {number} */ value) => floor - (value / levels[levels.length - 1]) * (floor - MARGIN.top);
  const grid = levels.flatMap((level) => [
    shape("path", { class: "grid", d: `M${MARGIN.left},${Math.round(y(level)) + 0.5}H${width - MARGIN.right}` }),
    shape("text", { x: MARGIN.left - 8, y: y(level) + 4, "text-anchor": "end" }, format(level)),
  ]);
  const times = timeTicks(readings.at(-1)?.timeMs ?? Date.now(), spanMs, width)
    .filter((timeMs) => x(timeMs) < width - TICK_ROOM / 3)
    .map((timeMs) => shape("text", { x: x(timeMs), y: HEIGHT - 7, "text-anchor": "middle" }, clock(timeMs)));
  const lines = series.flatMap(({ value, look }) =>
    unbrokenRuns(readings, value).flatMap((run) => {
      const path = `M${run.map(([timeMs, figure]) => `${x(timeMs)},${y(figure)}`).join("L")}h0`;
      const area = look === "first" ? [shape("path", { class: "area", d: `${path}V${floor}H${x(run[0][0])}` })] : [];
      return [...area, shape("path", { class: `line ${look}`, d: path })];
    }),
  );
  if (!picked) return [...grid, ...times, ...lines];
  const rule = shape("path", { class: "rule", d: `M${x(picked.timeMs)},${MARGIN.top}V${floor}` });
  const dots = series.flatMap((line) =>
    valuesOf([line], [picked]).map((at) =>
      shape("circle", { class: line.look, cx: x(picked.timeMs), cy: y(at), r: 3 }),
    ),
  );
  return [...grid, ...times, ...lines, rule, ...dots];
}

/** @template {{ timeMs: number }} Reading @param {Reading[]} readings @param {(reading: Reading) => Figure} value */
function unbrokenRuns(readings, value) {
  /** @type {[timeMs: number, figure: number][][]} */
  const runs = [];
  let lastMs = -Infinity;
  for (const reading of readings) {
    const figure = value(reading) ?? null;
    if (figure !== null && reading.timeMs - lastMs > GAP_MS) runs.push([]);
    if (figure !== null) runs.at(-1)?.push([reading.timeMs, figure]);
    lastMs = figure === null ? -Infinity : reading.timeMs;
  }
  return runs;
}
