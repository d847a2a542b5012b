// ioredis's cluster client goes on writing through failovers and reshardings.

import assert from "node:assert/strict";
import { test } from "node:test";

import Redis from "ioredis";

import { CLUSTER_FLAGS, formCluster, owners } from "./cluster.js";
import { range, serve, waitUntil } from "./harness.js";

/** One tag is in each primary's slots, and the first is in SLOT. */
const KEYS = ["b", "c", "a"].flatMap((tag) => range(4).map((number) => `{${tag}}:${number}`));
const SLOT = 3300;

/** Appends 0, 1, 2... to all the keys at once. */
function startWriter(client) {
  let [hasEnded, failure] = [false, null];
  const writer = {
    acknowledged: 0,
    /** Waits until each key has been written again, and throws any error that the client has. */
    async goRound() {
      const goal = writer.acknowledged + 2;
      await waitUntil(() => failure || writer.acknowledged >= goal);
      assert.ifError(failure);
    },
    /** Resolves to the numbers that each key holds. */
    async finish() {
      await writer.goRound();
      hasEnded = true;
      await work;
      assert.ifError(failure);
      return Promise.all(KEYS.map(async (key) => (await client.lrange(key, 0, -1)).map(Number)));
    },
    async assertAllIsHeldOnce() {
      for (const held of await writer.finish()) assert.deepEqual(held, range(writer.acknowledged));
    },
  };
  async function write() {
    for (; !hasEnded; writer.acknowledged++) {
      await Promise.all(KEYS.map((key) => client.rpush(key, writer.acknowledged)));
    }
  }
  const work = write().catch((error) => (failure = error));
  return writer;
}

/** `body` gets three primaries and a replica of the first, which a cluster client is already writing to. */
function clusterTest(name, { timeoutMs = 60_000, options }, body) {
  test(name, { timeout: 120_000 }, async (context) => {
    const [servers, clients] = [[], []];
    context.after(() => {
      clients.forEach((client) => client.disconnect());
      return Promise.all(servers.map((server) => server.stop()));
    });
    while (servers.length < 4) servers.push(await serve(...CLUSTER_FLAGS, "--cluster-node-timeout", timeoutMs));
    const nodes = servers.map(({ address }) => new Redis({ ...address, retryStrategy: null }).on("error", () => {}));
    clients.push(...nodes);
    const ids = await formCluster(nodes);
    const client = new Redis.Cluster([servers[2].address], options).on("error", () => {});
    clients.push(client);
    const writer = startWriter(client);
    await writer.goRound();
    const assertGoesTo = (place) => assert.equal(client.slots[SLOT][0], `127.0.0.1:${servers[place].address.port}`);
    await body({ servers, nodes, ids, client, writer, assertGoesTo });
  });
}

const hasGiven = async (node, code) => (await node.info("errorstats")).includes(`errorstat_${code}:`);

clusterTest("a planned failover loses and repeats nothing", {}, async ({ nodes, ids, writer, assertGoesTo }) => {
  await nodes[3].cluster("FAILOVER");
  await waitUntil(async () => (await owners(nodes[1], SLOT))[0] === ids[3]);
  await writer.assertAllIsHeldOnce();
  assertGoesTo(3);
});

/** By default a command is given up after 16 tries, a tenth of a second apart. */
const PERSISTENT = { timeoutMs: 3000, options: { maxRedirections: 300 } };
clusterTest("a killed primary loses only what its replica lacked", PERSISTENT, async (session) => {
  const { servers, nodes, writer, assertGoesTo } = session;
  const copied = writer.acknowledged;
  await nodes[0].set("{b}:mark", 1);
  assert.equal(await nodes[0].wait(1, 0), 1);
  await servers[0].kill();
  // The answers to one more round may be on their way.
  const lastInDoubt = writer.acknowledged + 1;
  for (const held of await writer.finish()) {
    const lost = range(writer.acknowledged).filter((number) => !held.includes(number));
    assert.ok(
      lost.every((number) => number >= copied && number <= lastInDoubt),
      `lost ${lost}`,
    );
  }
  assertGoesTo(3);
});

clusterTest("an atomic move shows the client only MOVED", {}, async ({ nodes, ids, client, writer, assertGoesTo }) => {
  const [source, value] = [nodes[0], "x".repeat(100)];
  await source.mset(range(10_000).flatMap((number) => [`{b}:ballast:${number}`, value]));
  await source.cluster("MIGRATESLOTS", "SLOTSRANGE", 0, SLOT, "NODE", ids[1]);
  await waitUntil(async () => (await owners(source, SLOT))[0] === ids[1]);
  await writer.assertAllIsHeldOnce();
  assertGoesTo(1);
  assert.equal(await client.get("{b}:ballast:9999"), value);
  assert.deepEqual([await hasGiven(source, "ASK"), await hasGiven(source, "TRYAGAIN")], [false, false]);
});

clusterTest("a move key by key is followed by asking", {}, async ({ nodes, ids, writer, assertGoesTo }) => {
  const [source, target] = nodes;
  await target.cluster("SETSLOT", SLOT, "IMPORTING", ids[0]);
  await source.cluster("SETSLOT", SLOT, "MIGRATING", ids[1]);
  for (const key of await source.cluster("GETKEYSINSLOT", SLOT, 100)) {
    await source.migrate(target.options.host, target.options.port, key, 0, 30_000);
    await writer.goRound();
  }
  for (const node of [target, source]) await node.cluster("SETSLOT", SLOT, "NODE", ids[1]);
  await writer.assertAllIsHeldOnce();
  assertGoesTo(1);
  assert.ok(await hasGiven(source, "ASK"));
});
