import assert from "node:assert/strict";
import { request } from "node:http";
import { serveHttp, waitUntil } from "./harness.js";
import { consoleTest } from "./session.js";

/** Each page, and something that it shows once it has loaded. */
const PAGES = {
  overview: "Changes since",
  latency: "Spikes",
  memory: "Where it goes",
  "slow-log": "in the log",
  keys: "1 of 1 key",
  "keys-report": "Biggest keys",
  backups: "Backups are off",
  cluster: "Cluster mode is off",
  clients: "1 of 1 client",
  configuration: "tcp-keepalive",
};

/** Runs in the page. Gives the texts whose contrast with their background is under WCAG's AA level. */
function faintTexts() {
  const luminance = (colour) => {
    const linear = (part) => (part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4);
    const [red, green, blue] = colour.match(/[\d.]+/g).map((part) => linear(part / 255));
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05;
  };
  const background = (element) => {
    const colour = getComputedStyle(element).backgroundColor;
    return colour === "rgba(0, 0, 0, 0)" ? background(element.parentElement) : colour;
  };
  const hasText = (element) => [...element.childNodes].some((node) => node instanceof Text);
  const isFaint = (element) => {
    const ratio = luminance(getComputedStyle(element).color) / luminance(background(element));
    return Math.max(ratio, 1 / ratio) < 4.5;
  };
  return [...document.querySelectorAll("body *")]
    .filter(hasText)
    .filter(isFaint)
    .map((element) => element.textContent);
}

for (const colorScheme of ["light", "dark"]) {
  const settings = { colorScheme, viewport: { width: 380, height: 700 } };
  consoleTest(
    `every page fits a phone and is legible in ${colorScheme}`,
    settings,
    async ({ page, redis, open, see }) => {
      await redis.set("long".repeat(100), "value");
      for (const [path, text] of Object.entries(PAGES)) {
        await open(path);
        await see(text);
        assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 380, path);
        assert.deepEqual(await page.evaluate(faintTexts), [], path);
      }
    },
  );
}

consoleTest("the theme follows the system until it is toggled", { colorScheme: "dark" }, async (session) => {
  const { page, open, see, press } = session;
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  await open("nowhere");
  await see("No such page");
  const dark = await background();
  await press("Light theme");
  await page.reload();
  assert.notEqual(await background(), dark);
  await press("Dark theme");
  assert.equal(await background(), dark);
});

consoleTest("a key is found and read by keyboard alone", {}, async ({ page, url, redis, see, region }) => {
  async function tabTo(target) {
    await target.waitFor();
    await waitUntil(async () => {
      await page.keyboard.press("Tab");
      return target.evaluate((element) => element === document.activeElement);
    });
    assert.equal(await target.evaluate((element) => getComputedStyle(element).outlineStyle), "solid");
  }
  await redis.mset("a1", "first", "a2", "second", "b", "third");
  await page.goto(url);
  await tabTo(page.getByRole("link", { name: "Keys", exact: true }));
  await page.keyboard.press("Enter");
  await tabTo(page.getByLabel("Pattern"));
  await page.keyboard.type("a*\n");
  await see("2 of 3 keys");
  await tabTo(page.getByRole("link", { name: "a1" }));
  await page.keyboard.press("ArrowDown");
  await page.keyboard.press("Enter");
  await see("second", region("Value"));
  assert.equal(await page.evaluate(() => document.activeElement.textContent), "a2");
});

const BUSY = { flags: ["--busy-reply-threshold", "10"], expected: /status of 503/ };
consoleTest("a busy server is waited for", BUSY, async ({ page, redis, connect, open, see }) => {
  const killer = connect();
  await killer.ping();
  const script = assert.rejects(redis.eval("while true do end", 0));
  await open("memory");
  await see("Not ready");
  await see("Waiting for the server");
  await killer.script("KILL");
  await script;
  await see(/^Ready$/);
  await see("Where it goes");
  await page.getByText("Waiting for the server").waitFor({ state: "detached" });
});

consoleTest(
  "it works under a proxy's path, and outlives a lost connection",
  { expected: /net::ERR_/ },
  async (session) => {
    const { t, page, url, redis, see, follow } = session;
    let isCut = false;
    const origin = await serveHttp(t, (asked, answer) => {
      if (!asked.url.startsWith("/tools/kv/")) return answer.writeHead(404).end();
      if (isCut) return asked.socket.destroy();
      const onward = request(url + asked.url.slice("/tools/kv/".length), {
        method: asked.method,
        headers: asked.headers,
      });
      onward.on("response", (reply) => reply.pipe(answer.writeHead(reply.statusCode, reply.headers)));
      asked.pipe(onward.on("error", () => answer.destroy()));
    });
    await redis.set("greeting", "hello");
    await page.goto(`${origin}/tools/kv/#/keys`);
    await follow("greeting");
    await see("hello");
    await follow("Overview");
    await see("Changes since");
    isCut = true;
    await see("Unreachable");
    await see("What is shown is out of date");
    isCut = false;
    await see(/^Ready$/);
    await page.getByText("Connection lost").waitFor({ state: "detached" });
  },
);

consoleTest("a hidden tab stops polling", {}, async ({ page, open, see }) => {
  // Headless Chromium never hides a tab.
  const hide = (value) => {
    Object.defineProperty(document, "hidden", { value, configurable: true });
    document.dispatchEvent(new Event("visibilitychange"));
  };
  await page.clock.install();
  await open("memory");
  await see("Where it goes");
  await see(/^Ready$/);
  await page.evaluate(hide, true);
  await page.evaluate(() => {
    const send = fetch;
    window.requests = 0;
    window.fetch = (...request) => ++window.requests && send(...request);
  });
  await page.clock.runFor(60_000);
  assert.equal(await page.evaluate(() => window.requests), 0);
  await Promise.all([page.waitForRequest(/v1\/memory/), page.evaluate(hide, false)]);
});
