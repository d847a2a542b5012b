import assert from "node:assert/strict";
import { test } from "node:test";
import { between } from "../../admin-api/console/rates.js";
import { range, serveConsole, waitUntil } from "./harness.js";
import { consoleTest } from "./session.js";

const LOG_EVERYTHING = ["--slowlog-log-slower-than", "0", "--slowlog-max-len", "500"];

consoleTest("the overview charts traffic", { flags: ["--maxmemory", "64mb"] }, async (session) => {
  const { page, redis, open, see, region } = session;
  await redis.set("present", "1");
  await open("overview");
  await see("Primary");
  await see("maxmemory 64 MiB", region("Memory"));
  await see("No lookups in this period");
  await waitUntil(async () => {
    await redis.mget("present", "present", "present", "absent");
    return (await region("Hit rate").textContent()).includes("of lookups 75%");
  });
  const plot = region("Hit rate").getByRole("group");
  await plot.press("Home");
  await see("of lookups –");
  const first = await region("Hit rate").locator("time").textContent();
  await plot.press("End");
  assert.notEqual(await region("Hit rate").locator("time").textContent(), first);
  await region("Throughput").getByRole("group").hover();
  await region("Throughput").locator("time").waitFor();
  assert.ok((await region("Latency").locator("path.line").count()) >= 2);
  assert.equal(await page.locator("path.line.limit").count(), 1);
});

consoleTest("the overview saves a snapshot", {}, async ({ redis, open, see, press }) => {
  await open("overview");
  await see("None since the start");
  await press("Save now");
  await see(/^Saved$/);
  assert.match(await redis.info("persistence"), /rdb_saves:1\r/);
});

test("rates come from the time between two readings, and are unknown over a reset or a restart", async (t) => {
  const { url, redis, restart, connect, stop } = await serveConsole("--enable-debug-command", "yes");
  t.after(stop);
  const get = async (path) => (await fetch(url + path)).json();
  const read = async () => ({ info: await get("v1/info"), buckets: (await get("v1/latency")).buckets });
  await Promise.all(range(1000).map(() => redis.get("absent")));
  const first = await read();
  await redis.debug("sleep", "0.1");
  const second = await read();
  assert.ok(between(first, second).p50Us > 65_536);
  assert.ok(between(first, second).commands > 0);
  await redis.config("RESETSTAT");
  const third = await read();
  assert.deepEqual(new Set(Object.values(between(second, third))), new Set([null]));
  redis.disconnect();
  await restart();
  const client = connect();
  await Promise.all(range(100).map(() => client.get("absent")));
  assert.deepEqual(new Set(Object.values(between(third, await read()))), new Set([null]));
});

consoleTest("latency is listed by command", {}, async ({ page, redis, open, see, press, seeColumn }) => {
  await redis.pipeline().config("RESETSTAT").hset("h", "f", "v").hget("h", "f").hget("h", "f").exec();
  await open("latency");
  await page.getByLabel("Filter commands").fill("HS");
  await seeColumn("Commands", 1, ["hset"]);
  await page.getByLabel("Filter commands").fill("et");
  await press("Command");
  await seeColumn("Commands", 4, ["1", "2", "1"]);
  await page.getByLabel("Filter commands").fill("nothing");
  await see("No command matches.");
});

consoleTest("memory is broken down", {}, async ({ page, redis, open, see, seeColumn }) => {
  await open("memory");
  await see("No database has any keys.");
  await redis.pipeline().select(3).setrange("big", 8_000_000, "x").exec();
  await seeColumn("Databases", 1, ["db3"]);
  await see(/^[789](\.\d+)? MiB$/, page.getByRole("row", { name: "Keys and values" }));
});

consoleTest("the slow log is paged and cleared", { flags: LOG_EVERYTHING }, async (session) => {
  const { page, redis, open, see, press } = session;
  await redis.set("two words", Buffer.from([0xff, 0]));
  await Promise.all(range(150).map((index) => redis.get(`key${index}`)));
  await redis.config("SET", "slowlog-log-slower-than", "-1");
  await open("slow-log");
  await see("get key149");
  await press("Next");
  await see('set "two words" \\xff\\x00');
  await press("Clear log");
  await press("Clear", page.getByRole("dialog"));
  await see("No slow commands.");
  assert.equal(await redis.slowlog("LEN"), 0);
});

consoleTest("clients are filtered, sorted and disconnected", {}, async (session) => {
  const { page, connect, open, see, press, seeColumn } = session;
  const second = connect({ connectionName: "worker-b" });
  const id = await second.client("ID");
  await connect({ connectionName: "worker-a" }).ping();
  await open("clients");
  await page.getByLabel("Filter clients").fill("worker");
  await seeColumn("Clients", 2, ["worker-b", "worker-a"]);
  await press("Name");
  await seeColumn("Clients", 2, ["worker-a", "worker-b"]);
  await press(`Disconnect client ${id}`);
  await page.keyboard.press("Escape");
  assert.equal(await second.ping(), "PONG");
  await press(`Disconnect client ${id}`);
  await press("Disconnect", page.getByRole("dialog"));
  await see(`Client ${id} is disconnected`);
  await seeColumn("Clients", 2, ["worker-a"]);
  await waitUntil(() => second.status === "end");
});

consoleTest("clients are paged", {}, async ({ connect, open, see, press }) => {
  await Promise.all(range(502).map(() => connect().ping()));
  await open("clients");
  await see("Page 1 · 500 of 503 clients");
  await press("Next");
  await see("Page 2 · 3 of 503 clients");
});

consoleTest("a refresh keeps the focus and the selection", {}, async (session) => {
  const { page, connect, open, see, press, seeColumn } = session;
  const [busy, other] = [connect({ connectionName: "w1" }), connect({ connectionName: "w2" })];
  const id = await busy.client("ID");
  await Promise.all(range(10).map(() => other.ping()));
  await open("clients");
  await page.getByLabel("Filter clients").fill("w");
  await press("Commands");
  await seeColumn("Clients", 2, ["w2", "w1"]);
  await page.getByLabel(`Disconnect client ${id}`).focus();
  await Promise.all(range(100).map(() => busy.ping()));
  await seeColumn("Clients", 2, ["w1", "w2"]);
  assert.equal(await page.evaluate(() => document.activeElement.ariaLabel), `Disconnect client ${id}`);
  await page.getByText("w1", { exact: true }).selectText();
  await busy.client("SETNAME", "w3");
  await other.client("SETNAME", "w4");
  await see("w4");
  assert.equal(await page.evaluate(() => String(getSelection())), "w1");
});
