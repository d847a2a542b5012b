import assert from "node:assert/strict";
import { CLUSTER_FLAGS, formCluster } from "../clients/node/cluster.js";
import { serveConsole } from "./harness.js";
import { consoleTest } from "./session.js";

const FLAGS = [...CLUSTER_FLAGS, "--cluster-node-timeout", "3000"];

/** The session's server is the first primary. */
async function joinCluster({ t, redis }) {
  const others = [];
  t.after(() => Promise.all(others.map((server) => server.stop())));
  while (others.length < 3) others.push(await serveConsole(...FLAGS));
  return { others, ids: await formCluster([redis, ...others.map((server) => server.redis)]) };
}

consoleTest("the page follows a cluster as it forms, reshards and fails", { flags: FLAGS }, async (session) => {
  const { page, redis, open, see, region, seeColumn } = session;
  await open("cluster");
  await see("Requests are refused");
  await see("16,384 slots unassigned");
  const { others, ids } = await joinCluster(session);
  await see("16,384 slots online");
  await seeColumn("Nodes", 4, ["Primary", "Replica", "Primary", "Primary"]);
  await redis.mset("{b}1", 1, "{b}2", 2);
  await seeColumn("Keys", 3, ["0", "0", "0", "3", "0", "0"]);
  await see("No slot is moving");

  await redis.cluster("MIGRATESLOTS", "SLOTSRANGE", 3072, 5460, "NODE", ids[1]);
  await seeColumn("Nodes", 6, ["0–3071", "", "3072–10922", "10923–16383"]);
  await seeColumn("Keys", 3, ["0", "0", "0"]);
  await redis.cluster("SETSLOT", 7, "MIGRATING", ids[2]);
  await seeColumn("Moves", 3, ["key by key", "success"]);
  await see(`127.0.0.1:${others[0].port}`, region("This node's moves"));

  await others[1].kill();
  await seeColumn("Nodes", 5, ["online", "online", "online", "failed"]);
  await see("5,461 slots failed");
  await see("Requests are refused");
  assert.equal(await page.locator(".slot-map .failed").count(), 1);
});

consoleTest("a node goes by its names, and a user sees what it may", { flags: FLAGS }, async (session) => {
  const { redis, port, open, see, seeColumn } = session;
  await redis.config("SET", "cluster-announce-human-nodename", "first", "cluster-announce-hostname", "one.example");
  await redis.acl("SETUSER", "default", "-cluster|getslotmigrations", "-cluster|countkeysinslot");
  await open("cluster");
  await seeColumn("Nodes", 2, [`one.example:${port} first this node`]);
  await see("This user may not list atomic moves");
  await see("They cannot be counted");
});

consoleTest("a shard's topology offers no switchover, and says how", { flags: FLAGS }, async (session) => {
  const { page, open, see, follow, seeColumn } = session;
  await joinCluster(session);
  await open("topology");
  await seeColumn("Replicas", 2, ["online"]);
  await see("CLUSTER FAILOVER");
  assert.equal(await page.getByRole("button", { name: /^Switch over to/ }).count(), 0);
  await follow("cluster");
  await see("16,384 slots online");
});
