// Figures as people read them. One that is missing is a dash.

/** @typedef {number | null | undefined} Figure */

const MISSING = "–";
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @param {(value: number) => string} spell @returns {(value: Figure) => string} */
const orMissing = (spell) => (value) => (value === null || value === undefined ? MISSING : spell(value));

/** @param {number} step @param {string[]} units */
function scaled(step, units) {
  return orMissing((value) => {
    let unit = 0;
    for (; value >= step && unit < units.length - 1; unit++) value /= step;
    return `${(value < 100 ? THREE_DIGITS : WHOLE).format(value)} ${units[unit]}`;
  });
}

export const count = orMissing(WHOLE.format);
export const compact = orMissing(COMPACT.format);
export const size = scaled(1024, ["B", "KiB", "MiB", "GiB", "TiB"]);
export const microseconds = scaled(1000, ["µs", "ms", "s"]);
export const percent = orMissing((share) => `${Number((share * 100).toFixed(1))}%`);

/** In its two largest units. */
export const seconds = orMissing((total) => {
  const parts = [total / 86_400, (total / 3600) % 24, (total / 60) % 60, total % 60].map(Math.floor);
  const first = parts.findIndex((part) => part > 0);
  const words = parts.map((part, index) => (part > 0 ? `${part}${"dhms"[index]}` : ""));
  return first < 0
    ? "0s"
    : words
        .slice(first, first + 2)
        .join(" ")
        .trim();
});

/** @param {Figure} ms As `PTTL` gives it. */
export const timeToLive = (ms) => (ms === -1 ? "never" : seconds(ms && Math.ceil(ms / 1000)));

/** @param {number} unixMs */
export const clock = (unixMs) => new Date(unixMs).toLocaleTimeString("en-GB");

/** In local time. Swedish writes dates as ISO 8601 does. @param {number} unixSeconds */
export const moment = (unixSeconds) => new Date(unixSeconds * 1000).toLocaleString("sv");

/** @param {number} amount @param {string} noun */
export const counted = (amount, noun) => `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;

/** @param {string} type As `TYPE` says it. */
export const typeName = (type) => (type === "MBbloom--" ? "bloom" : type);
