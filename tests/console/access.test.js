import assert from "node:assert/strict";
import { serveHttp } from "./harness.js";
import { consoleTest, MARKUP } from "./session.js";

const REFUSALS = /status of 40[13]/;

async function signIn(page, user, password) {
  await page.getByLabel("User", { exact: true }).fill(user);
  await page.getByLabel("Password", { exact: true }).fill(password);
  await page.keyboard.press("Enter");
}

consoleTest("a user signs in and out", { expected: REFUSALS }, async ({ page, redis, open, see, press }) => {
  await redis.acl("SETUSER", "zoë", "on", ">pä:ss🔑", "~*", "+@all");
  await redis.config("SET", "requirepass", "other");
  await open("memory");
  await signIn(page, "zoë", "wrong");
  await see(/./, page.getByRole("alert"));
  await signIn(page, "zoë", "pä:ss🔑");
  await see("Where it goes");
  await page.reload();
  await see("Where it goes");
  await see("Signed in as zoë");
  assert.deepEqual(await page.context().storageState(), { cookies: [], origins: [] });
  await Promise.all([page.waitForEvent("load"), press("Sign out")]);
  await page.getByRole("heading", { name: "Sign in" }).waitFor();
  assert.equal(await page.evaluate(() => sessionStorage.length), 0);
});

consoleTest("a weak user is told what is not permitted", { expected: REFUSALS }, async (session) => {
  const { page, redis, open, see, press, follow, region } = session;
  await redis.acl("SETUSER", "watcher", "on", ">secret", "+info");
  await redis.config("SET", "requirepass", "other");
  await open("overview");
  await signIn(page, "watcher", "secret");
  await see(/permission/, region("Latency"));
  await press("Save now");
  await see(/permission/, region("Persistence"));
  for (const name of ["Latency", "Memory", "Slow log", "Keys", "Keys report", "Backups", "Clients", "Configuration"]) {
    await follow(name);
    await page.getByRole("heading", { name, exact: true, level: 1 }).waitFor();
    await see("Not permitted");
  }
  await redis.acl("SETUSER", "watcher", "+config|get");
  await press("Try again");
  await see("tcp-keepalive");
  await redis.acl("DELUSER", "watcher");
  await follow("Overview");
  await page.getByRole("heading", { name: "Sign in" }).waitFor();
});

consoleTest("markup stays text", { flags: ["--slowlog-log-slower-than", "0"] }, async (session) => {
  const { page, redis, open, see, press, follow, region, seeColumn } = session;
  async function staysText(within) {
    await see(MARKUP, within);
    assert.equal(await page.locator("marquee, img[src^=x]").count(), 0);
  }
  await redis.client("SETNAME", MARKUP);
  await redis.pipeline().set(`${MARKUP}:`, MARKUP).hset("hash", MARKUP, MARKUP).rpush("list", MARKUP).exec();
  await redis.pipeline().sadd("set", MARKUP).zadd("zset", 1, MARKUP).xadd("stream", "*", MARKUP, MARKUP).exec();
  await redis.config("SET", "availability-zone", MARKUP);
  await open("keys");
  for (const key of [`${MARKUP}:`, "hash", "list", "set", "zset", "stream"]) {
    await follow(key);
    await region("Value").getByRole("heading", { name: key, exact: true }).waitFor();
    await staysText(page.locator(".contents"));
  }
  await open("keys-report");
  await staysText(region("By prefix"));
  await open("slow-log");
  await staysText(page.getByRole("row", { name: "rpush list" }).locator(".bytes"));
  await open("clients");
  await seeColumn("Clients", 2, [MARKUP]);
  await press(`Disconnect client ${await redis.client("ID")}`);
  await staysText(page.getByRole("dialog"));
  await press("Cancel");
  await open("configuration?search=availability-zone");
  assert.equal(await page.getByLabel("availability-zone").inputValue(), MARKUP);
  assert.equal(await page.locator("marquee, img[src^=x]").count(), 0);
});

consoleTest(
  "a page of another origin changes nothing",
  { expected: /CORS|Failed to load|frame-anc/ },
  async (session) => {
    const { t, page, url, redis } = session;
    await redis.pipeline().config("SET", "slowlog-log-slower-than", "0").set("key", "value").exec();
    const form = `<form method="post" action="${url}v1/snapshots"><button>Send</button></form>`;
    const origin = await serveHttp(t, (_, response) => response.setHeader("Content-Type", "text/html").end(form));
    await page.goto(origin);
    const outcomes = await page.evaluate(
      async ([url, id]) => {
        const body = JSON.stringify({ maxmemory: "1gb" });
        const attempts = await Promise.allSettled([
          fetch(`${url}v1/snapshots`, { method: "POST", mode: "no-cors" }),
          fetch(`${url}v1/config`, { method: "PATCH", body, headers: { "Content-Type": "application/json" } }),
          fetch(`${url}v1/slowlog`, { method: "DELETE" }),
          fetch(`${url}v1/clients/${id}`, { method: "DELETE" }),
          fetch(`${url}v1/keys/key`),
        ]);
        return attempts.map(({ status }) => status);
      },
      [url, await redis.client("ID")],
    );
    assert.deepEqual(new Set(outcomes), new Set(["rejected"]));
    const [response] = await Promise.all([page.waitForResponse(`${url}v1/snapshots`), session.press("Send")]);
    assert.equal(response.status(), 403);
    assert.match(await redis.info("persistence"), /rdb_bgsave_in_progress:0\r[^]*rdb_saves:0\r/);
    assert.deepEqual(await redis.config("GET", "maxmemory"), ["maxmemory", "0"]);
    assert.ok((await redis.slowlog("GET", 100)).some((entry) => entry[3].join(" ") === "set key value"));
  },
);
