// A server with an admin port, and Chromium: the one that CHROMIUM names, or else the one on PATH.

import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { createServer } from "node:http";
import { delimiter, join } from "node:path";
import Redis from "ioredis";
import { chromium } from "playwright-core";
import { freePort, serve } from "../clients/node/harness.js";

export { range, waitUntil } from "../clients/node/harness.js";

const HOST = "127.0.0.1";
const BROWSER_FLAGS = ["--disable-gpu", "--disable-quic"];

export function launchBrowser() {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  assert.ok(executablePath, "there is no chromium on PATH, and CHROMIUM is not set");
  return chromium.launch({ executablePath, args: BROWSER_FLAGS });
}

/** Resolves to the console's `url`, the `port`, a client `redis`, and functions to `connect` another, `restart`, `kill` and `stop`. */
export async function serveConsole(...flags) {
  const adminPort = await freePort();
  const server = await serve("--admin-port", adminPort, ...flags);
  const clients = [];
  function connect(options) {
    const client = new Redis({ ...server.address, retryStrategy: null, enableReadyCheck: false, ...options });
    clients.push(client);
    return client;
  }
  async function stop() {
    clients.forEach((client) => client.disconnect());
    await server.stop();
  }
  const { address, restart, kill } = server;
  const { port } = address;
  return { url: `http://${HOST}:${adminPort}/`, port, redis: connect(), connect, restart, kill, stop };
}

/** Serves HTTP on loopback until the test ends, and resolves to its origin. */
export async function serveHttp(t, handler) {
  const server = createServer(handler).listen(0, HOST);
  await once(server, "listening");
  t.after(() => server.close().closeAllConnections());
  return `http://${HOST}:${server.address().port}`;
}
