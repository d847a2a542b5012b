import assert from "node:assert/strict";
import { afterEach, beforeEach, describe, test } from "node:test";

import { FlowProducer, Queue, QueueEvents, Worker } from "bullmq";
import Redis from "ioredis";

import { range, serve, waitUntil } from "./harness.js";

const QUEUE = "work";
const HOUR_MS = 3_600_000;

for (const protocol of [2, 3]) {
  describe(`BullMQ in RESP${protocol}`, { timeout: 300_000 }, () => {
    const opened = [];
    const errors = [];
    let server, queue;

    const options = (more) => ({ connection: { ...server.address, protocol }, ...more });
    const work = (processor, more) => keep(new Worker(QUEUE, processor, options(more)));
    const untilCount = (state, count) => waitUntil(async () => (await queue.getJobCountByTypes(state)) === count);
    const reload = (job) => queue.getJob(job.id);

    /** BullMQ carries on after a failed command, which would hide it. */
    function keep(part) {
      opened.push(part.on("error", (error) => errors.push(error)));
      return part;
    }

    async function closeAll() {
      await Promise.all(opened.map((part) => part.waitUntilReady()));
      await Promise.all(opened.splice(0).map((part) => part.close()));
    }

    beforeEach(async () => {
      server = await serve("--appendonly", "yes", "--appendfsync", "always");
      queue = keep(new Queue(QUEUE, options()));
    });

    afterEach(async () => {
      await closeAll().finally(server.stop);
      assert.deepEqual(errors.splice(0), []);
    });

    test("competing workers run each job once, and its result is kept", async () => {
      const seen = [];
      const square = async ({ data }) => {
        seen.push(data.number);
        return { square: data.number ** 2, text: data.text };
      };
      range(3).forEach(() => work(square, { concurrency: 4 }));
      const jobs = await queue.addBulk(range(200).map((number) => ({ name: "square", data: { number, text: "né" } })));
      await untilCount("completed", 200);
      assert.deepEqual(
        seen.sort((left, right) => left - right),
        range(200),
      );
      assert.deepEqual((await reload(jobs[12])).returnvalue, { square: 144, text: "né" });
    });

    test("a delayed job waits until it is due or promoted", async () => {
      const distant = await queue.add("distant", {}, { delay: HOUR_MS });
      const near = await queue.add("near", {}, { delay: 200 });
      work(async () => Date.now());
      await untilCount("completed", 1);
      assert.ok((await reload(near)).returnvalue >= near.timestamp + 200);
      assert.equal(await distant.getState(), "delayed");
      await distant.promote();
      await untilCount("completed", 2);
    });

    test("a failing job is retried with backoff until it succeeds or has no attempts left", async () => {
      const startsMs = { flaky: [], hopeless: [] };
      work(async ({ name }) => {
        const attempt = startsMs[name].push(Date.now());
        if (name === "hopeless" || attempt < 3) throw new Error(`attempt ${attempt}`);
      });
      const retrying = { attempts: 3, backoff: { type: "exponential", delay: 50 } };
      const flaky = await queue.add("flaky", {}, retrying);
      const hopeless = await queue.add("hopeless", {}, retrying);
      await untilCount("completed", 1);
      await untilCount("failed", 1);
      const [first, second, third] = startsMs.flaky;
      assert.ok(second - first >= 50 && third - second >= 100, `${startsMs.flaky}`);
      assert.equal((await reload(flaky)).attemptsMade, 3);
      assert.equal((await reload(hopeless)).failedReason, "attempt 3");
    });

    test("jobs run in the order of their priorities", async () => {
      for (const [name, priority] of Object.entries({ last: 2 ** 21 - 1, second: 5, first: 1, third: 5 })) {
        await queue.add(name, {}, { priority });
      }
      const order = [];
      work(async ({ name }) => order.push(name));
      await untilCount("completed", 4);
      assert.deepEqual(order, ["first", "second", "third", "last"]);
    });

    const node = (value, children, opts) => ({ name: "sum", queueName: QUEUE, data: { value }, children, opts });
    const addFlow = (tree) => keep(new FlowProducer(options())).add(tree);

    async function sumTree(job) {
      return Object.values(await job.getChildrenValues()).reduce((sum, value) => sum + value, job.data.value);
    }

    test("a parent runs after its children, and gets their results", async () => {
      const { job } = await addFlow(node(1, [node(20, [node(300), node(4000)]), node(50_000)]));
      assert.equal(await job.getState(), "waiting-children");
      work(sumTree, { concurrency: 3 });
      await untilCount("completed", 5);
      assert.equal((await reload(job)).returnvalue, 54_321);
    });

    test("a child can fail its parent", async () => {
      const { job } = await addFlow(node(1, [node(2, [], { failParentOnFailure: true })]));
      work(() => Promise.reject(new Error("broken")));
      await untilCount("failed", 2);
      assert.match((await reload(job)).failedReason, /^child .* failed$/);
    });

    test("a scheduler repeats its job up to its limit", async () => {
      await queue.upsertJobScheduler("tick", { every: 100, limit: 3 }, { data: { from: "template" } });
      work(async ({ data }) => data.from);
      await untilCount("completed", 3);
      assert.deepEqual(
        (await queue.getCompleted()).map((job) => job.returnvalue),
        ["template", "template", "template"],
      );
      assert.equal(await queue.getJobCountByTypes("delayed", "waiting", "active"), 0);
    });

    test("QueueEvents follows a job through its life", async () => {
      const events = keep(new QueueEvents(QUEUE, options({ lastEventId: "0" })));
      const heard = [];
      for (const name of ["added", "waiting", "active", "progress", "completed"]) {
        events.on(name, ({ jobId, data, returnvalue }) => heard.push([name, jobId, data ?? returnvalue]));
      }
      work((job) => job.updateProgress(50).then(() => "done"));
      const { id } = await queue.add("job", {});
      await waitUntil(() => heard.length >= 5);
      assert.deepEqual(heard, [
        ["added", id, undefined],
        ["waiting", id, undefined],
        ["active", id, undefined],
        ["progress", id, 50],
        ["completed", id, "done"],
      ]);
    });

    test("a job whose lock expires goes to another worker", async () => {
      const job = await queue.add("job", {});
      const vanishing = work(null, { lockDuration: 100 });
      assert.equal((await vanishing.getNextJob("token")).id, job.id);
      work(async () => "rescued", { stalledInterval: 100 });
      await untilCount("completed", 1);
      const { returnvalue, stalledCounter } = await reload(job);
      assert.deepEqual([returnvalue, stalledCounter], ["rescued", 1]);
    });

    async function rewriteAof() {
      const redis = new Redis(server.address);
      await redis.bgrewriteaof();
      await waitUntil(async () => /aof_rewrite_in_progress:0\s+aof_rewrite_scheduled:0/.test(await redis.info()));
      await redis.quit();
    }

    test("jobs from before and after a rewrite of the AOF survive kill -9", async () => {
      const { job: parent } = await addFlow(node(1, [node(20), node(300)]));
      await rewriteAof();
      const delayed = await queue.add("sum", { value: 7 }, { delay: HOUR_MS });
      await queue.add("sum", { value: 8 }, { priority: 3 });
      await closeAll();

      await server.restart();
      queue = keep(new Queue(QUEUE, options()));
      const counts = { waiting: 2, "waiting-children": 1, delayed: 1, prioritized: 1 };
      for (const [state, count] of Object.entries(counts)) {
        assert.equal(await queue.getJobCountByTypes(state), count, state);
      }
      await (await reload(delayed)).promote();
      work(sumTree);
      await untilCount("completed", 5);
      assert.deepEqual([(await reload(parent)).returnvalue, (await reload(delayed)).returnvalue], [321, 7]);
    });
  });
}
