import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { after, afterEach, before, beforeEach, describe, test } from "node:test";

import Redis from "ioredis";

import { range, serve, waitUntil } from "./harness.js";

const collect = async (stream) => (await stream.toArray()).flat();

let server;
before(async () => (server = await serve()));
after(() => server?.stop());

for (const protocol of [2, 3]) {
  describe(`RESP${protocol}`, { timeout: 120_000 }, () => {
    const clients = [];
    let redis;

    /** By default ioredis reconnects and resends in silence, which would hide a dropped connection. */
    function connect(options) {
      clients.push(new Redis({ ...server.address, protocol, retryStrategy: null, ...options }));
      return clients.at(-1);
    }

    beforeEach(() => (redis = connect()).flushall());
    afterEach(() => clients.splice(0).forEach((client) => client.disconnect()));

    test("the handshake sets library, protocol, name and database", async () => {
      const worker = connect({ connectionName: "worker", db: 3 });
      await worker.set("key", "value");
      const about = Object.fromEntries(
        (await worker.client("INFO"))
          .trim()
          .split(" ")
          .map((pair) => pair.split("=")),
      );
      assert.deepEqual(
        [about["lib-name"], about.resp, about.name, about.db],
        ["ioredis", `${protocol}`, "worker", "3"],
      );
      assert.equal(await redis.get("key"), null);
      assert.equal(await worker.quit(), "OK");
    });

    test("a password is required and checked", async (context) => {
      const { address, stop } = await serve("--requirepass", "sesame");
      context.after(stop);
      assert.equal(await connect({ ...address, password: "sesame" }).ping(), "PONG");
      assert.equal(await connect({ ...address, username: "default", password: "sesame" }).ping(), "PONG");
      const refusal = (password) => new Promise((resolve) => connect({ ...address, password }).on("error", resolve));
      assert.match((await refusal("barley")).message, /^WRONGPASS/);
      assert.match((await refusal(undefined)).message, /^NOAUTH/);
    });

    test("a killed client reconnects as it was", async () => {
      const victim = connect({ connectionName: "victim", db: 2, retryStrategy: () => 10 });
      await victim.set("key", "value");
      const firstId = await victim.client("ID");
      const [, killed] = await Promise.all([once(victim, "ready"), redis.client("KILL", "ID", firstId)]);
      assert.equal(killed, 1);
      assert.notEqual(await victim.client("ID"), firstId);
      assert.equal(await victim.client("GETNAME"), "victim");
      assert.equal(await victim.get("key"), "value");
    });

    test("INFO has what the ready check and applications look for", async () => {
      await redis.set("key", "value", "EX", 1000);
      const info = await redis.info();
      for (const line of [
        /^redis_version:\d+\.\d+\.\d+$/m,
        /^loading:0$/m,
        /^role:master$/m,
        /^db0:keys=1,expires=1,/m,
      ]) {
        assert.match(info, line);
      }
    });

    test("errors leave the connection usable", async () => {
      await redis.set("text", "words");
      await assert.rejects(redis.lpush("text", "item"), { name: "ReplyError", message: /^WRONGTYPE/ });
      await assert.rejects(redis.incr("text"), { message: "ERR value is not an integer or out of range" });
      await assert.rejects(redis.call("FROBNICATE"), { message: /^ERR unknown command 'FROBNICATE'/ });
      assert.equal(await redis.get("text"), "words");
    });

    test("strings", async () => {
      assert.equal(await redis.set("greeting", "hello", "NX"), "OK");
      assert.equal(await redis.set("greeting", "ignored", "NX"), null);
      assert.equal(await redis.append("greeting", ", wörld"), 13);
      assert.equal(await redis.mset({ a: 1, b: 2 }), "OK");
      assert.equal(await redis.incrby("a", 41), 42);
      assert.equal(await redis.incrbyfloat("b", 0.5), "2.5");
      assert.deepEqual(await redis.mget("greeting", "absent", "a"), ["hello, wörld", null, "42"]);
    });

    test("hashes", async () => {
      assert.equal(await redis.hset("user", { name: "Ada", visits: 1 }), 2);
      assert.equal(await redis.hincrby("user", "visits", 2), 3);
      assert.deepEqual(await redis.hgetall("user"), { name: "Ada", visits: "3" });
      assert.equal(await redis.hdel("user", "name", "visits"), 2);
      assert.deepEqual(await redis.hgetall("user"), {});
    });

    test("lists", async () => {
      assert.equal(await redis.rpush("list", "b", "c"), 2);
      assert.equal(await redis.lpush("list", "a"), 3);
      assert.deepEqual(await redis.lrange("list", 0, -1), ["a", "b", "c"]);
      assert.equal(await redis.lmove("list", "other", "RIGHT", "LEFT"), "c");
      assert.deepEqual(await redis.lpop("list", 5), ["a", "b"]);
      assert.equal(await redis.lpop("list", 5), null);
    });

    test("sets", async () => {
      assert.equal(await redis.sadd("odd", 1, 3, 5, 3), 3);
      assert.equal(await redis.sadd("prime", 2, 3, 5, "more"), 4);
      assert.deepEqual((await redis.sinter("odd", "prime")).sort(), ["3", "5"]);
      assert.deepEqual(await redis.smismember("odd", 1, 2), [1, 0]);
      assert.equal(await redis.srem("odd", 1, 3), 2);
      assert.deepEqual(await redis.smembers("odd"), ["5"]);
    });

    test("sorted sets", async () => {
      assert.equal(await redis.zadd("board", 1.5, "ann", 2, "bob", 9, "cy"), 3);
      assert.equal(await redis.zincrby("board", 1, "ann"), "2.5");
      assert.deepEqual(await redis.zrange("board", 0, 1, "WITHSCORES"), ["bob", "2", "ann", "2.5"]);
      assert.deepEqual(await redis.zrangebyscore("board", "(2", "+inf"), ["ann", "cy"]);
      assert.equal(await redis.zrevrank("board", "bob"), 2);
      assert.deepEqual(await redis.zpopmax("board"), ["cy", "9"]);
    });

    test("keys, with a prefix", async () => {
      const prefixed = connect({ keyPrefix: "app:" });
      await prefixed.rpush("old", 10, 9, 100);
      assert.equal(await prefixed.rename("old", "new"), "OK");
      assert.deepEqual(await redis.keys("app:*"), ["app:new"]);
      assert.equal(await redis.type("app:new"), "list");
      assert.deepEqual(await prefixed.sort("new"), ["9", "10", "100"]);
      assert.equal(await prefixed.unlink("old", "new"), 1);
    });

    test("a binary key and a large value come back whole", async () => {
      const [key, value] = [Buffer.from(range(256)), randomBytes(32 << 20)];
      await redis.set(key, value);
      assert.deepEqual(await redis.keysBuffer("*"), [key]);
      assert.ok(value.equals(await redis.getBuffer(key)));
    });

    test("keys expire without being read", async () => {
      await redis.set("lasting", 1, "EX", 1000);
      await redis.set("passing", 1, "PX", 20);
      await waitUntil(async () => (await redis.dbsize()) === 1);
      assert.equal(await redis.ttl("passing"), -2);
      assert.ok((await redis.ttl("lasting")) > 900);
    });

    test("pipelines are answered in order", async () => {
      const counts = range(10_000).map((index) => index + 1);
      const explicit = await redis.pipeline(counts.map(() => ["incr", "explicit"])).exec();
      assert.deepEqual(
        explicit.map(([, count]) => count),
        counts,
      );
      const automatic = connect({ enableAutoPipelining: true });
      assert.deepEqual(await Promise.all(counts.map(() => automatic.incr("automatic"))), counts);
    });

    test("a transaction survives a failing command, but not a malformed one", async () => {
      const [stored, [error], total] = await redis.multi().set("key", 1).lpop("key").incr("key").exec();
      assert.deepEqual([...stored, ...total], [null, "OK", null, 2]);
      assert.match(error.message, /^WRONGTYPE/);
      await assert.rejects(redis.multi().incr("key").call("INCR").exec(), { message: /^EXECABORT/ });
      assert.equal(await redis.get("key"), "2");
    });

    test("WATCH detects a conflict", async () => {
      await redis.watch("balance");
      await connect().set("balance", "theirs");
      assert.equal(await redis.multi().set("balance", "ours").exec(), null);
      await redis.watch("balance");
      assert.deepEqual(await redis.multi().getset("balance", "ours").exec(), [[null, "theirs"]]);
    });

    test("blocked pops are served in turn, or time out", async () => {
      const pops = [];
      for (const count of [1, 2]) {
        pops.push(connect().blpop("idle", "jobs", 30));
        await waitUntil(async () => (await redis.info("clients")).includes(`\nblocked_clients:${count}\r`));
      }
      await redis.rpush("jobs", "a", "b");
      assert.deepEqual((await Promise.all(pops)).flat(), ["jobs", "a", "jobs", "b"]);
      assert.equal(await redis.brpop("jobs", 0.05), null);
    });

    test("scan streams visit everything", async () => {
      const names = range(2000).map((index) => `item:${index}`);
      await redis.mset(names.flatMap((name) => [name, 7]));
      await redis.hset(
        "hash",
        names.flatMap((name) => [name, 7]),
      );
      await redis.sadd("set", names);
      await redis.zadd(
        "zset",
        names.flatMap((name) => [7, name]),
      );
      assert.deepEqual(new Set(await collect(redis.scanStream({ match: "item:*", count: 50 }))), new Set(names));
      assert.deepEqual(new Set(await collect(redis.sscanStream("set"))), new Set(names));
      assert.deepEqual(new Set(await collect(redis.hscanStream("hash"))), new Set([...names, "7"]));
      assert.deepEqual(new Set(await collect(redis.zscanStream("zset"))), new Set([...names, "7"]));
    });
  });
}
