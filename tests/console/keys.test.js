import assert from "node:assert/strict";
import { range } from "./harness.js";
import { consoleTest } from "./session.js";

consoleTest("every type has a view", {}, async ({ page, redis, open, see, follow, region, seeColumn }) => {
  await redis.set("json", '{"id":12345678901234567890,"tags":[],"a":["x, y"]}');
  await redis
    .pipeline()
    .hset("hash", "f", "v")
    .rpush("list", "a", "b")
    .sadd("set", "m")
    .zadd("zset", "inf", "z")
    .exec();
  await redis.pipeline().xadd("stream", "5-1", "sensor", "7").call("BF.RESERVE", "bloom", 0.01, 1234).exec();
  await open("keys");
  await follow("json");
  const indented = '{\n  "id": 12345678901234567890,\n  "tags": [],\n  "a": [\n    "x, y"\n  ]\n}';
  assert.equal(await page.locator("pre").textContent(), indented);
  await page.getByLabel("Indent JSON").uncheck();
  assert.equal(await page.locator("pre").textContent(), await redis.get("json"));
  for (const [key, column, cells] of [
    ["hash", 2, ["v"]],
    ["list", 2, ["a", "b"]],
    ["set", 1, ["m"]],
    ["zset", 2, ["inf"]],
    ["stream", 2, ["sensor 7"]],
  ]) {
    await follow(key);
    await seeColumn("Contents", column, cells);
  }
  await follow("bloom");
  await see("1,234", region("Value"));
});

consoleTest("keys with awkward names have deep links", { expected: /status of 404/ }, async (session) => {
  const { page, redis, open, see, follow, region } = session;
  const names = [[Buffer.from([0xff, 0, 0x41]), "\\xff\\x00A"], ["", "(empty)"], [".."], ["a/b?c#d&e=%2F+ é"]];
  await redis.select(2);
  await open("keys?db=2");
  await see("This database is empty.");
  for (const [index, [name, shown = name]] of names.entries()) {
    await redis.set(name, Buffer.from([0x80 + index]));
    await page.reload();
    await follow(shown);
    await page.reload();
    await see(`\\x8${index}`, region("Value"));
  }
  await redis.flushdb();
  await session.press("Refresh");
  await see("There is no such key");
});

consoleTest("keys are filtered and paged, and so are values", { expected: /status of 400/ }, async (session) => {
  const { page, redis, open, see, press, follow, region, seeColumn } = session;
  await redis.mset(range(300).flatMap((index) => [`user:${index}`, index]));
  await redis.rpush("queue", ...range(150).map((index) => `job${index}`));
  await open("keys");
  const seen = new Set();
  for (let number = 1; seen.size < 301; number++) {
    if (number > 1) await press("Next");
    await see(`Page ${number} ·`);
    for (const name of await page.locator("td a").allTextContents()) seen.add(name);
  }
  await page.getByLabel("Pattern").fill("user:1[12]");
  await press("Search");
  await seeColumn("Keys", 1, ["user:11", "user:12"]);
  await page.getByLabel("Type").selectOption("list");
  await see("No keys match.");
  await page.goBack();
  await seeColumn("Keys", 1, ["user:11", "user:12"]);
  await open("keys?type=list");
  await follow("queue");
  await press("Next", region("Value"));
  await seeColumn(
    "Contents",
    1,
    range(50).map((index) => String(100 + index)),
  );
  await see("job149");
  await open("keys?db=99");
  await see("The request failed");
});

consoleTest("the report ranks keys and leads to them", {}, async (session) => {
  const { page, redis, open, see, press, follow, seeColumn } = session;
  await open("keys-report");
  await see("This database is empty.");
  await redis.mset("a*:x:1", "x".repeat(5000), "ab:y:1", "x".repeat(500), "plain", "x");
  await press("Analyse");
  await seeColumn("Biggest keys", 1, ["a*:x:1", "ab:y:1", "plain"]);
  await seeColumn("By type", 3, ["3"]);
  assert.equal(await page.getByText("Only a sample").count(), 0);
  await page.getByLabel("Depth").fill("2");
  await press("Analyse");
  await seeColumn("By prefix", 1, ["a*:x:", "ab:y:", "No prefix"]);
  await follow("a*:x:");
  await seeColumn("Keys", 1, ["a*:x:1"]);
});

consoleTest(
  "the report says when it is only a sample",
  { flags: ["--enable-debug-command", "yes"] },
  async (session) => {
    const { redis, open, see } = session;
    await redis.mset(range(20_000).flatMap((index) => [`user:${index}`, index]));
    // Each of the report's slices then waits for a slow turn of the loop.
    let isReported = false;
    const hindering = (async () => {
      while (!isReported) await redis.debug("sleep", "0.3");
    })();
    await open("keys-report?seconds=1");
    await see("Only a sample").finally(() => (isReported = true));
    await hindering;
  },
);
