import assert from "node:assert/strict";
import { serveConsole } from "./harness.js";
import { consoleTest } from "./session.js";

const PROMPT = ["--repl-diskless-sync-delay", "0"];

async function addReplica({ t, port }) {
  const replica = await serveConsole("--replicaof", "127.0.0.1", port);
  t.after(replica.stop);
  return replica;
}

consoleTest("a switchover asks first, and then the roles change", { flags: PROMPT }, async (session) => {
  const { page, redis, open, see, press, region, seeColumn } = session;
  await open("topology");
  await see("No replica follows this server");
  const replica = await addReplica(session);
  const address = `127.0.0.1:${replica.port}`;
  await seeColumn("Replicas", 2, ["online"]);
  await seeColumn("Replicas", 5, ["0 B"]);
  await press(`Switch over to ${address}`);
  await press("Cancel");
  assert.equal((await redis.role())[0], "master");
  await press(`Switch over to ${address}`);
  await press("Switch over", page.getByRole("dialog"));
  await see(`${address} is the primary now`);
  await see(address, region("Primary"));
  assert.equal((await replica.redis.role())[0], "master");
  await replica.restart();
  await see("Down for", region("Primary"));
});

consoleTest("a refused switchover says why", { flags: PROMPT, expected: /403/ }, async (session) => {
  const { page, redis, open, see, press } = session;
  const replica = await addReplica(session);
  await redis.acl("SETUSER", "default", "-failover");
  await open("topology");
  await press(`Switch over to 127.0.0.1:${replica.port}`);
  await press("Switch over", page.getByRole("dialog"));
  await see(/no permissions to run the 'failover'/);
});

consoleTest("a group shows its voters", { flags: [...PROMPT, "--durability", "quorum"] }, async (session) => {
  const { page, open, see, seeColumn } = session;
  await open("topology");
  await see("Too few voters are in touch");
  await addReplica(session);
  await addReplica(session);
  await see("leading · 3 voters");
  await addReplica(session);
  await seeColumn("Replicas", 3, ["Yes", "Yes", "No"]);
  assert.equal(await page.getByRole("button", { name: /^Switch over to/ }).count(), 2);
});

consoleTest("a Sentinel says what it is", { flags: ["--sentinel"], expected: /404/ }, async ({ open, see, follow }) => {
  await open("overview");
  await see("This server is a Sentinel");
  await follow("Topology");
  await see("A Sentinel has no data to replicate");
});
