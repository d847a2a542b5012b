//! HyperLogLogs, whose bytes clients carry between servers.

use crate::support::{Folder, Server};
use crate::{Program, peers};

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn the_same_elements_give_the_same_bytes_and_estimates() {
    for peer in peers() {
        let folder = Folder::new();
        let servers = [&Program::keelkv(), &peer].map(|program| program.start(&folder, &[]));
        let mut clients = servers.each_ref().map(Server::client);
        let mut random = fastrand::Rng::with_seed(1);
        for round in 0..150 {
            // The first key stays sparse until it is crowded, and the second turns dense at the usual size.
            let mut elements = |count| (0..count).map(|_| format!(" {}", random.u64(..) >> random.u8(..50))).collect();
            let (few, many): (String, String) = (elements(60), elements(round * 5));
            let requests = [
                "CONFIG SET hll-sparse-max-bytes 12000".to_owned(),
                format!("PFADD crowded{few}"),
                "CONFIG SET hll-sparse-max-bytes 3000".to_owned(),
                format!("PFADD usual{many}"),
                format!("PFMERGE merged{round} crowded usual"),
                "PFCOUNT crowded usual".to_owned(),
            ];
            let keys = ["crowded".to_owned(), "usual".to_owned(), format!("merged{round}")];
            let readings = keys.iter().flat_map(|key| ["GET", "PFCOUNT", "GET"].map(|name| format!("{name} {key}")));
            for request in requests.into_iter().chain(readings) {
                let [ours, theirs] = clients.each_mut().map(|client| client.call(&request));
                assert!(ours == theirs, "{}, round {round}: {request:.40}", peer.name);
            }
        }
    }
}
