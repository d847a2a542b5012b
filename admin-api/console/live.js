// Loading, polling, and what is shown in place of data that cannot be had.

import { asProblem } from "./api.js";
import { box, element, fill } from "./dom.js";
import { button } from "./widgets.js";

/** @import { Problem } from "./api.js" */
/** @import { Content } from "./dom.js" */

const RETRY_MS = 1000;

/**
 * Runs `work` now, and again after the time that it gives, if it gives one. Nothing is repeated in a hidden tab.
 * @param {AbortSignal} ended
 * @param {(signal: AbortSignal) => Promise<number | undefined>} work
 * @returns {() => Promise<void>} Abandons any run that is under way and starts another.
 */
export function poll(ended, work) {
  let round = new AbortController();
  async function run() {
    round.abort();
    if (ended.aborted) return;
    const { signal } = (round = new AbortController());
    const runIfSeen = () => {
      if (signal.aborted) return;
      if (document.hidden) document.addEventListener("visibilitychange", runIfSeen, { once: true, signal });
      else run();
    };
    try {
      const delayMs = await work(signal);
      if (delayMs !== undefined) setTimeout(runIfSeen, delayMs);
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  }
  ended.addEventListener("abort", () => round.abort());
  run();
  return run;
}

/**
 * Shows `content` once `load` has filled it. While the server is away, the last data stay, marked as old.
 * @param {{ signal: AbortSignal, everyMs?: number, waiting?: string }} settings
 * @param {(signal: AbortSignal) => Promise<void>} load
 * @param {Content[]} content
 */
export function live({ signal, everyMs, waiting = "Loading…" }, load, ...content) {
  const notice = element("div", { role: "status" }, box("placeholder", waiting));
  const body = element("div", { class: "stack", hidden: true }, ...content);
  const refresh = poll(signal, async (round) => {
    try {
      await load(round);
      notice.replaceChildren();
      body.hidden = false;
      return everyMs;
    } catch (error) {
      const problem = asProblem(error);
      if (!problem.isPassing) body.hidden = true;
      fill(
        notice,
        explain(problem, !body.hidden, () => refresh()),
      );
      // To ask again for what is forbidden would only fill the ACL log.
      return problem.isPassing ? RETRY_MS : undefined;
    }
  });
  return { element: box("live", notice, body), refresh };
}

/** @param {Problem} problem @param {boolean} showsOldData @param {() => void} retry */
function explain(problem, showsOldData, retry) {
  const cause = problem.message.replace(/\.?$/, ".");
  if (problem.isPassing) {
    const title = [429, 503].includes(problem.status) ? "Waiting for the server" : "Connection lost";
    const advice = showsOldData ? "What is shown is out of date. Trying again…" : "Trying again…";
    return box("notice warning", element("strong", {}, title), `${cause} ${advice}`);
  }
  const title = { 403: "Not permitted", 404: "Not found" }[problem.status] ?? "The request failed";
  return box("placeholder", element("strong", {}, title), element("p", {}, cause), button("Try again", retry));
}
