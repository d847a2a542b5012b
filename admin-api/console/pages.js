// Every page, in the order of the menu.

import { backups } from "./pages/backups.js";
import { clients } from "./pages/clients.js";
import { cluster } from "./pages/cluster.js";
import { configuration } from "./pages/configuration.js";
import { keysReport } from "./pages/keys-report.js";
import { keys } from "./pages/keys.js";
import { latency } from "./pages/latency.js";
import { memory } from "./pages/memory.js";
import { overview } from "./pages/overview.js";
import { slowLog } from "./pages/slow-log.js";
import { topology } from "./pages/topology.js";

/**
 * @typedef {object} View What a page is given.
 * @property {AbortSignal} signal Aborted when the user leaves it.
 * @property {HTMLElement} tools The room beside its title.
 * @property {() => URLSearchParams} query What follows the `?` of its address now.
 * @property {(listener: () => void) => void} onQuery
 */

/** @type {{ path: string, title: string, group: string, open: (view: View) => import("./dom.js").Content }[]} */
export const PAGES = [
  { path: "overview", title: "Overview", group: "Monitor", open: overview },
  { path: "latency", title: "Latency", group: "Monitor", open: latency },
  { path: "memory", title: "Memory", group: "Monitor", open: memory },
  { path: "slow-log", title: "Slow log", group: "Monitor", open: slowLog },
  { path: "keys", title: "Keys", group: "Data", open: keys },
  { path: "keys-report", title: "Keys report", group: "Data", open: keysReport },
  { path: "backups", title: "Backups", group: "Data", open: backups },
  { path: "topology", title: "Topology", group: "Server", open: topology },
  { path: "cluster", title: "Cluster", group: "Server", open: cluster },
  { path: "clients", title: "Clients", group: "Server", open: clients },
  { path: "configuration", title: "Configuration", group: "Server", open: configuration },
];
