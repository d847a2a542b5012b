import assert from "node:assert/strict";
import { test } from "node:test";

import Redis from "ioredis";

import { range, serve, waitUntil } from "./harness.js";

for (const upset of ["kill", "switchover"]) {
  test(`ioredis writes through a ${upset} and loses nothing`, { timeout: 120_000 }, async (context) => {
    const closers = [];
    context.after(() => Promise.all(closers.reverse().map((close) => close())));

    async function start(...flags) {
      const server = await serve(...flags);
      closers.push(server.stop);
      return server;
    }

    function connect(options) {
      const client = new Redis(options).on("error", () => {});
      closers.push(() => client.disconnect());
      return client;
    }

    const primary = await start("--durability", "quorum");
    const { host, port } = primary.address;
    await Promise.all(range(2).map(() => start("--replicaof", host, port)));
    const direct = connect(primary.address);
    await waitUntil(async () => (await direct.info("replication")).includes("quorum_state:leading"));
    const sentinel = await start("--sentinel");
    const control = connect(sentinel.address);
    await control.call("SENTINEL", "DEBUG", "tilt-period", 100);
    await control.call("SENTINEL", "MONITOR", "main", host, port, 1);
    await control.call("SENTINEL", "SET", "main", "down-after-milliseconds", 1000);
    const replicas = async () => JSON.stringify(await control.call("SENTINEL", "REPLICAS", "main"));
    await waitUntil(async () => (await replicas()).match(/"ok"/g)?.length === 2);

    const client = connect({ sentinels: [sentinel.address], name: "main", maxRetriesPerRequest: null });
    for (const number of range(200)) {
      if (number === 100 && upset === "kill") {
        await primary.kill();
      } else if (number === 100) {
        await control.call("SENTINEL", "FAILOVER", "main");
        await waitUntil(() => client.stream.remotePort !== port);
      }
      await client.sadd("numbers", number);
    }
    assert.equal(await client.scard("numbers"), 200);
    assert.notEqual(client.stream.remotePort, port);
  });
}
