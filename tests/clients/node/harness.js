// Starts the server under test: the program that KEELKV names, or else the release build.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const givenPorts = new Set();
const PROGRAM = process.env.KEELKV ?? join(import.meta.dirname, "../../../target/release/keelkv");
const HOST = "127.0.0.1";
const PATIENCE_MS = 30_000;

/** Resolves to the server's `address`, and functions to `stop` it, to `kill` it, and to `restart` it after a `kill -9`. */
export async function serve(...flags) {
  const folder = await mkdtemp(join(tmpdir(), "keelkv-node-"));
  let running;
  const server = {
    async restart() {
      await running?.kill();
      running = await launch(folder, flags);
      server.address = running.address;
    },
    kill: () => running.kill(),
    async stop() {
      await running?.kill();
      await rm(folder, { recursive: true });
    },
  };
  try {
    await server.restart();
  } catch (error) {
    await server.stop();
    throw error;
  }
  return server;
}

async function launch(folder, flags) {
  const address = { host: HOST, port: await freePort() };
  const usualFlags = ["--bind", HOST, "--port", address.port, "--dir", folder, "--save", ""];
  const child = spawn(PROGRAM, [...usualFlags, ...flags], { stdio: ["ignore", "pipe", "inherit"] });
  const closed = new Promise((resolve) => child.on("close", resolve));
  let log = "";
  child.stdout.on("data", (text) => (log += text));

  async function kill() {
    child.kill("SIGKILL");
    await closed;
  }

  try {
    await once(child, "spawn");
    await waitUntil(() => {
      assert.equal(child.exitCode ?? child.signalCode, null, `the server exited:\n${log}`);
      return log.includes("Ready to accept connections");
    });
  } catch (error) {
    await kill();
    throw error;
  }
  return { address, kill };
}

export const range = (length) => Array.from({ length }, (_, index) => index);

export async function waitUntil(condition) {
  const deadline = performance.now() + PATIENCE_MS;
  while (!(await condition())) {
    assert.ok(performance.now() < deadline, `not true after ${PATIENCE_MS} ms: ${condition}`);
    await sleep(5);
  }
}

export async function freePort() {
  for (;;) {
    // Below those that the kernel gives to outgoing connections.
    const port = 11_000 + Math.floor(Math.random() * 10_000);
    if (givenPorts.has(port)) continue;
    givenPorts.add(port);
    // The second is its cluster bus's.
    if (!(await isListening(port)) && !(await isListening(port + 10_000))) return port;
  }
}

async function isListening(port) {
  const probe = connect(port, HOST);
  const isConnected = await once(probe, "connect").then(
    () => true,
    () => false,
  );
  probe.destroy();
  return isConnected;
}
