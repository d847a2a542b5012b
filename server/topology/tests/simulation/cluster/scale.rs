//! What a large cluster costs, with the default directives. `KEELKV_NODES=300` measures another size.

use keelkv_topology::cluster::Traffic;

use super::world::{Layout, World};

const WINDOW_SECONDS: u64 = 15;
const FAILOVERS: usize = 2;

#[test]
fn a_large_cluster_gossips_little_and_fails_over_in_time() {
    let nodes = std::env::var("KEELKV_NODES").map_or(100, |text| text.parse().expect("it is a number"));
    let layout = Layout::new(nodes / 2, nodes);
    let mut world = World::formed_from_files(layout, 0, false);
    world.run_for(layout.node_timeout_ms);
    world.servers.iter_mut().for_each(|server| server.cluster.reset_traffic());
    world.run_for(WINDOW_SECONDS * 1000);
    let rate = |counts: fn(&Traffic) -> &[u64]| {
        let total: u64 = world.servers.iter().flat_map(|server| counts(server.cluster.traffic().0)).sum();
        total as f64 / (nodes as u64 * WINDOW_SECONDS) as f64
    };
    let (frames, bytes) = (rate(|sent| &sent.frames), rate(|sent| &sent.bytes));
    println!("{nodes} nodes each send {frames:.1} frames and {bytes:.0} bytes a second");
    // That is what a ping to every node in each half of a time-out, and its answer, would take.
    assert!(frames < (4000 * nodes) as f64 / layout.node_timeout_ms as f64 + 2.0);

    for host in 0..FAILOVERS {
        let (slot, successor) = (world.servers[host].cluster.me().slots.iter().next().unwrap(), host + layout.shards);
        let is_silent = host % 2 == 0;
        world.outside.network.isolate(host, if is_silent { u64::from(u32::MAX) } else { 0 });
        world.crash(host, u64::MAX);
        world.is_member[host] = false;
        let is_known = |world: &World| {
            let mut clusters = world.members().map(|host| &world.servers[host].cluster);
            world.servers_of(slot).eq([successor])
                && clusters.all(|it| it.owner(slot).is_some_and(|node| node.id == world.outside.ids[successor]))
        };
        let taken_ms = world.run_until(layout.node_timeout_ms * 3 / 2 + 3000, is_known).expect("it fails over in time");
        println!(
            "a primary that {} is replaced in {taken_ms} ms",
            if is_silent { "falls silent" } else { "is killed" }
        );
    }
    assert_eq!(world.outside.ledger.violation, None);
}
