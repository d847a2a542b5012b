// Makes docs/console.png: the overview after a minute of a shop's traffic, on loopback.

import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { launchBrowser, range, serveConsole } from "./harness.js";

const LOAD_MS = 63_000;
const CLIENTS = 24;
const PRODUCTS = 60_000;

/** Low numbers are the popular ones. */
const skewed = (limit) => Math.floor(limit * Math.random() ** 4);

async function shop(client, endMs) {
  while (Date.now() < endMs) {
    const demand = 20 + 7 * Math.sin(Date.now() / 6000) + 3 * Math.sin(Date.now() / 1700);
    const keys = range(Math.round(demand)).map(() => `product:${skewed(PRODUCTS)}`);
    const cached = await client.pipeline(keys.map((key) => ["get", key])).exec();
    const writes = client.pipeline();
    keys.filter((_, index) => cached[index][1] === null).forEach((key) => writes.set(key, "x".repeat(600), "EX", 900));
    writes
      .hincrby(`cart:${skewed(5000)}`, keys[0], 1)
      .zincrby("bestsellers", 1, keys[0])
      .zrevrange("bestsellers", 0, 9);
    await Promise.all([writes.exec(), sleep(30 + 40 * Math.random())]);
  }
}

const server = await serveConsole("--maxmemory", "64mb", "--maxmemory-policy", "allkeys-lfu", "--appendonly", "yes");
let browser;
try {
  browser = await launchBrowser();
  const page = await browser.newPage({ viewport: { width: 1280, height: 840 }, colorScheme: "light" });
  const endMs = Date.now() + LOAD_MS;
  const load = Promise.all(range(CLIENTS).map(() => shop(server.connect(), endMs + 3000)));
  await page.goto(server.url);
  await sleep(LOAD_MS / 2);
  await server.redis.bgsave();
  await sleep(endMs - Date.now());
  await page.screenshot({ path: join(import.meta.dirname, "../../docs/console.png") });
  await load;
} finally {
  await browser?.close();
  await server.stop();
}
