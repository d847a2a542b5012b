// Makes servers into a cluster, with plain commands.

import { waitUntil } from "./harness.js";

export const CLUSTER_FLAGS = ["--cluster-enabled", "yes", "--repl-diskless-sync-delay", "0"];
export const RANGES = [
  [0, 5460],
  [5461, 10_922],
  [10_923, 16_383],
];

/** The ids of a slot's primary and replicas, as one node has them. */
export async function owners(client, slot) {
  const range = (await client.cluster("SLOTS")).find(([first, last]) => first <= slot && slot <= last);
  return range?.slice(2).map(([, , id]) => id) ?? [];
}

/** Of four ioredis clients' servers, three become primaries, and the last the first one's replica. Resolves to their ids. */
export async function formCluster(clients) {
  const ids = await Promise.all(clients.map((client) => client.cluster("MYID")));
  const [primary, , , replica] = clients;
  const all = async (holds) => (await Promise.all(clients.map(holds))).every(Boolean);
  await Promise.all(clients.map((client, place) => client.cluster("SET-CONFIG-EPOCH", place + 1)));
  await Promise.all(RANGES.map((range, place) => clients[place].cluster("ADDSLOTSRANGE", ...range)));
  for (const [place, client] of clients.entries()) {
    for (const { options } of clients.slice(0, place)) await client.cluster("MEET", options.host, options.port);
  }
  await waitUntil(() => all(async (client) => (await client.cluster("INFO")).includes("cluster_state:ok")));
  await replica.cluster("REPLICATE", ids[0]);
  // A replica is listed once it has had a write.
  await waitUntil(async () => (await primary.set("{b}:first", 1)) && primary.wait(1, 100));
  await waitUntil(() => all(async (client) => (await owners(client, 0)).length === 2));
  return ids;
}
