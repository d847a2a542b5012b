import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after } from "node:test";
import { range, serveConsole, waitUntil } from "./harness.js";
import { consoleTest, MARKUP } from "./session.js";

const ROOT = mkdtempSync(join(tmpdir(), "keelkv-backups-"));
after(() => rmSync(ROOT, { recursive: true, maxRetries: 5 }));

const store = (name) => ["--backup-url", `file://${join(ROOT, name)}`, "--backup-series", "main"];
const restoreLine = (page) => page.getByText(/^keelkv --restore-from /);

/** Starts a server with the arguments that a shell makes of `line`, and resolves to its client. */
async function restoreWith(t, line) {
  const words = execFileSync("sh", ["-c", `keelkv() { printf '%s\\0' "$@"; }; ${line}`], { encoding: "utf8" });
  const restored = await serveConsole(...words.split("\0").slice(0, -1));
  t.after(restored.stop);
  return restored.redis;
}

const AWKWARD = { flags: store("Ada's $HOME & co"), permissions: ["clipboard-read", "clipboard-write"] };
consoleTest("a backup is taken, and the copied line restores it", AWKWARD, async (session) => {
  const { t, page, redis, open, see, press, region, seeColumn } = session;
  await redis.mset("a", 1, "b", 2);
  await open("backups");
  await see("None has been taken yet");
  await see("Nothing can be restored");
  await see("Ada's $HOME & co/main", region("Backups"));
  await press("Back up now");
  await seeColumn("Backups", 2, ["complete"]);
  await seeColumn("Backups", 4, ["2"]);
  await seeColumn("Windows", 2, ["That moment only"]);
  await press("Copy");
  await see("Copied");
  const restored = await restoreWith(t, await page.evaluate(() => navigator.clipboard.readText()));
  assert.deepEqual(await restored.mget("a", "b"), ["1", "2"]);
});

const SHARD = { flags: [...store("shard"), "--cluster-enabled", "yes", "--backup-shard", "east"] };
consoleTest("a shard's line restores that shard", SHARD, async ({ t, page, redis, open, see, press }) => {
  await redis.cluster("ADDSLOTSRANGE", 0, 16383);
  await waitUntil(async () => (await redis.cluster("INFO")).includes("cluster_state:ok"));
  await redis.set("a", 1);
  await open("backups");
  await press("Back up now");
  await see("--restore-shard east");
  const restored = await restoreWith(t, await restoreLine(page).textContent());
  assert.equal(await restored.dbsize(), 1);
});

consoleTest("a running backup shows how far it is", { flags: store("slow") }, async ({ redis, open, see, region }) => {
  await redis.mset(range(2000).flatMap((index) => [`key:${index}`, index]));
  await redis.config("SET", "rdb-key-save-delay", "10000");
  await open("backups");
  await redis.call("BACKUP", "CREATE", "nightly");
  await see("nightly", region("Backups"));
  await see(/^running \d+%$/);
  await redis.config("SET", "rdb-key-save-delay", "0");
  await see("complete", region("Backups"));
});

const CONTINUOUS = { flags: [...store("continuous"), "--backup-continuous", "yes"] };
consoleTest("any moment of a continuous log can be chosen", CONTINUOUS, async (session) => {
  const { t, page, redis, open, see } = session;
  const shownTimeMs = async () => Date.parse((await restoreLine(page).textContent()).split(" ").at(-1));
  await open("backups");
  await see(/^Continuous$/);
  await see(/s behind$/);
  await restoreLine(page).waitFor();
  await redis.set("late", "yes");
  const writtenMs = Date.now();
  await waitUntil(async () => (await shownTimeMs()) > writtenMs);
  assert.equal(await (await restoreWith(t, await restoreLine(page).textContent())).get("late"), "yes");

  await page.evaluate(() => Object.defineProperty(navigator, "clipboard", { value: undefined }));
  await session.press("Copy");
  await see("Selected");
  assert.match(await page.evaluate(() => String(getSelection())), /^keelkv --restore-from /);
  await page.getByRole("button", { name: /^Use / }).click();
  assert.equal(await (await restoreWith(t, await restoreLine(page).textContent())).get("late"), null);

  await page.getByLabel("Moment").fill("2001-01-01T00:00:00Z");
  await see("in none of the windows");
  await page.getByLabel("Moment").fill("last night");
  await see("Give a time with its zone");
  await see("--restore-time 'last night'");
});

// A file in place of the folder makes every request fail.
writeFileSync(join(ROOT, "file"), "");
const FAILING = { flags: store(`file/${MARKUP}${"long".repeat(30)}`), viewport: { width: 380, height: 700 } };
consoleTest("a failing store says why, as text that fits a phone", FAILING, async (session) => {
  const { page, open, see, press } = session;
  await open("backups");
  await see("Trouble with the store");
  await see(MARKUP, page.locator(".notice"));
  await press("Back up now");
  await see(MARKUP, page.getByRole("row", { name: "failed" }));
  assert.equal(await page.locator("marquee, img[src^=x]").count(), 0);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 380);
});

consoleTest("with no backup-url, it says how to begin", {}, async ({ page, open, see, follow }) => {
  await open("backups");
  await see("Backups are off");
  assert.equal(await page.getByRole("button", { name: "Back up now" }).count(), 0);
  await follow("backup-url");
  await page.getByLabel("backup-url").waitFor();
});

consoleTest("a user without the right is told so", { flags: store("denied"), expected: /403/ }, async (session) => {
  const { redis, open, see, press } = session;
  await redis.acl("SETUSER", "default", "-backup|create");
  await open("backups");
  await press("Back up now");
  await see(/no permissions to run the 'backup\|create'/);
  assert.deepEqual(await redis.call("BACKUP", "LIST"), []);
  await redis.acl("SETUSER", "default", "-backup|list");
  await see("Not permitted");
});
