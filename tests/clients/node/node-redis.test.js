import assert from "node:assert/strict";
import { after, afterEach, before, beforeEach, describe, test } from "node:test";

import { BasicClientSideCache, createClient } from "redis";

import { serve, waitUntil } from "./harness.js";

describe("node-redis with client-side caching", { timeout: 120_000 }, () => {
  let server, cache, reader, writer;

  /** By default node-redis reconnects in silence, and empties its cache as an invalidation would. */
  function connect(options) {
    return createClient({ socket: { ...server.address, reconnectStrategy: false }, ...options }).connect();
  }

  async function callsOf(command) {
    const calls = (await writer.info("commandstats")).match(`cmdstat_${command}:calls=(\\d+)`);
    return Number(calls?.[1] ?? 0);
  }

  const untilCached = (count) => waitUntil(() => cache.size() === count);

  before(async () => (server = await serve()));
  after(() => server?.stop());

  beforeEach(async () => {
    writer = await connect();
    await writer.multi().flushAll().mSet({ colour: "red", size: "large" }).exec();
    await writer.configResetStat();
    cache = new BasicClientSideCache();
    reader = await connect({ RESP: 3, clientSideCache: cache });
  });

  afterEach(() => Promise.all([reader.close(), writer.close()]));

  test("a repeated read does not reach the server", async () => {
    for (let round = 0; round < 5; round++) assert.equal(await reader.get("colour"), "red");
    assert.equal(await callsOf("get"), 1);
  });

  const changes = {
    "another client's write": [() => writer.set("colour", "blue"), "blue"],
    "its own write": [() => reader.append("colour", "dish"), "reddish"],
    "a transaction": [() => writer.multi().set("colour", "green").exec(), "green"],
    "a script": [() => writer.eval("return redis.call('SET', KEYS[1], 'grey')", { keys: ["colour"] }), "grey"],
    "a deletion": [() => writer.del("colour"), null],
  };
  for (const [cause, [change, expected]] of Object.entries(changes)) {
    test(`${cause} invalidates that key alone`, async () => {
      assert.deepEqual([await reader.get("colour"), await reader.get("size")], ["red", "large"]);
      await change();
      await untilCached(1);
      assert.deepEqual([await reader.get("colour"), await reader.get("size")], [expected, "large"]);
      assert.equal(await callsOf("get"), 3);
    });
  }

  for (const flush of ["flushAll", "flushDb"]) {
    test(`${flush} invalidates every key`, async () => {
      assert.deepEqual([await reader.get("colour"), await reader.get("size")], ["red", "large"]);
      assert.equal(cache.size(), 2);
      await writer[flush]();
      await untilCached(0);
      assert.deepEqual([await reader.get("colour"), await reader.get("size")], [null, null]);
    });
  }

  test("a key is tracked again after each invalidation, even while it is missing", async () => {
    for (let count = 0; count < 20; count++) {
      assert.equal(await reader.hGet("counts", "visits"), count === 0 ? null : `${count}`);
      assert.equal(cache.size(), 1);
      await writer.hIncrBy("counts", "visits", 1);
      await untilCached(0);
    }
  });

  test("a read of several keys is invalidated by any of them", async () => {
    assert.deepEqual(await reader.mGet(["colour", "size"]), ["red", "large"]);
    assert.equal(cache.size(), 1);
    await writer.set("size", "small");
    await untilCached(0);
    assert.deepEqual(await reader.mGet(["colour", "size"]), ["red", "small"]);
  });

  test("a key that expires leaves the cache though nobody asks for it", async () => {
    await writer.pExpire("colour", 200);
    await waitUntil(async () => (await reader.get("colour")) === null);
  });
});
