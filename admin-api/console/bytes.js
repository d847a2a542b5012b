// Keys, values and arguments, which can be any bytes.

import { span } from "./dom.js";
import { size } from "./format.js";

/** @typedef {string | { base64: string, length: number }} Bytes */

/** Characters that cannot be seen, or that would reorder the text around them. */
const UNSEEN = /[\p{Cc}\p{Bidi_Control}\u200b\u2028\u2029\ufeff]/gu;
/** @type {Record<string, string>} */
const ESCAPES = { "\n": "\\n", "\r": "\\r", "\t": "\\t", "\\": "\\\\" };
/** Deeper JSON is indented no further, so that the text cannot grow by much. */
const MOST_INDENTS = 16;

/**
 * As text, with escapes as `redis-cli` writes them for whatever is not.
 * @param {Bytes} bytes
 * @param {{ keepsLines?: boolean }} settings
 */
export function spell(bytes, { keepsLines = false } = {}) {
  const text = typeof bytes === "string" ? bytes : textOfExcerpt(bytes);
  if (text !== null) {
    return text.replace(UNSEEN, (letter) => (keepsLines && "\n\t".includes(letter) ? letter : escape(letter)));
  }
  return atob(typeof bytes === "string" ? "" : bytes.base64).replace(/[^ -~]|\\/g, escape);
}

/** With a note of its whole size, if it is cut. @param {Bytes} bytes @param {{ keepsLines?: boolean }} [settings] */
export function showBytes(bytes, settings) {
  if (bytes === "") return span("muted", "(empty)");
  const isCut = typeof bytes !== "string" && atob(bytes.base64).length < bytes.length;
  return span("bytes", spell(bytes, settings), isCut && span("muted", `… (${size(bytes.length)} in all)`));
}

/**
 * Changes only white space: to parse and print it would round large numbers and drop repeated names.
 * @param {Bytes} text
 * @returns {string | null} Null unless it is a JSON object or array.
 */
export function indentJson(text) {
  if (typeof text !== "string" || !/^\s*[[{]/.test(text)) return null;
  try {
    JSON.parse(text);
  } catch {
    return null;
  }
  let depth = 0;
  const newLine = (change = 0) => `\n${"  ".repeat(Math.min((depth += change), MOST_INDENTS))}`;
  return text.replace(/"(?:[^"\\]|\\.)*"|\[\s*\]|\{\s*\}|[[\]{},:]|\s+/gs, (token) => {
    if (token === "{" || token === "[") return token + newLine(1);
    if (token === "}" || token === "]") return newLine(-1) + token;
    if (token === ",") return token + newLine();
    return token === ":" ? ": " : token.trim();
  });
}

/** Text that has been cut comes as base64 too, and may end within a letter. @param {Exclude<Bytes, string>} bytes */
function textOfExcerpt({ base64, length }) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes, { stream: bytes.length < length });
  } catch {
    return null;
  }
}

/** @param {string} letter */
function escape(letter) {
  const code = letter.charCodeAt(0);
  return ESCAPES[letter] ?? (code > 0xff ? `\\u${hex(code, 4)}` : `\\x${hex(code, 2)}`);
}

/** @param {number} code @param {number} digits */
const hex = (code, digits) => code.toString(16).padStart(digits, "0");
