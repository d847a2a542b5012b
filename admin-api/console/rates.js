// What happened between two readings of the server's counters.

/** @typedef {Record<string, Record<string, any>>} Info */
/** @typedef {{ up_to_us: number, calls: number }} Bucket */
/** @typedef {{ info: Info, buckets: Bucket[] | null }} Counters */
/** @typedef {ReturnType<typeof between>} Rates */

const COUNTED = ["total_commands_processed", "keyspace_hits", "keyspace_misses", "total_connections_received"];

/**
 * A figure is null if it cannot be known, as after a restart or `CONFIG RESETSTAT`.
 * @param {Counters | undefined} earlier
 * @param {Counters} later
 */
export function between(earlier, later) {
  const before = earlier && continues(earlier.info, later.info) ? earlier : undefined;
  const seconds = before ? (later.info.server.server_time_usec - before.info.server.server_time_usec) / 1e6 : NaN;
  const growth = (/** @type {string} */ name) => later.info.stats[name] - before?.info.stats[name];
  const [hits, misses] = [growth("keyspace_hits"), growth("keyspace_misses")];
  const buckets = bucketGrowth(before?.buckets, later.buckets);
  return {
    commands: known(growth("total_commands_processed") / seconds),
    receivedBytes: known(growth("total_net_input_bytes") / seconds),
    sentBytes: known(growth("total_net_output_bytes") / seconds),
    hitRate: known(hits / (hits + misses)),
    p50Us: percentileUs(buckets, 0.5),
    p99Us: percentileUs(buckets, 0.99),
  };
}

/** @param {number} figure */
const known = (figure) => (Number.isFinite(figure) && figure >= 0 ? figure : null);

/** @param {Info} earlier @param {Info} later */
function continues(earlier, later) {
  const isSameRun = earlier.server.run_id === later.server.run_id;
  return isSameRun && COUNTED.every((name) => later.stats[name] >= earlier.stats[name]);
}

/** @param {Bucket[] | null | undefined} earlier @param {Bucket[] | null} later */
function bucketGrowth(earlier, later) {
  if (!earlier || !later) return [];
  const grown = later.map(({ up_to_us, calls }, index) => ({ up_to_us, calls: calls - earlier[index].calls }));
  return grown.every(({ calls }, index) => calls >= (grown[index - 1]?.calls ?? 0)) ? grown : [];
}

/** Takes a bucket's calls to be spread evenly over it. @param {Bucket[]} buckets @param {number} share */
function percentileUs(buckets, share) {
  const rank = share * (buckets.at(-1)?.calls ?? 0);
  if (rank === 0) return null;
  const index = buckets.findIndex(({ calls }) => calls >= rank);
  const [below, bucket] = [buckets[index - 1] ?? { up_to_us: 0, calls: 0 }, buckets[index]];
  return below.up_to_us + ((bucket.up_to_us - below.up_to_us) * (rank - below.calls)) / (bucket.calls - below.calls);
}
