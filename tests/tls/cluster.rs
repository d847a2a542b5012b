//! A cluster whose every link is encrypted.

use crate::fixtures::{Authority, FILES};
use crate::support::{Server, eventually, free_port};

/// With the port for TLS. Its plain port is only for the test.
fn start_node(authority: &Authority, trusted: &Authority) -> (Server, u16) {
    let (folder, port) = (authority.folder(), free_port());
    std::fs::write(folder.path("ca.crt"), trusted.certificate()).unwrap();
    let flags = format!(
        "--cluster-enabled yes --tls-cluster yes --tls-replication yes --tls-auth-clients no --tls-port {port} \
         --cluster-allow-replica-migration no --cluster-node-timeout 5000"
    );
    (Server::start_in(&folder, &FILES.into_iter().chain(flags.split(' ')).collect::<Vec<_>>()), port)
}

#[test]
fn slots_move_over_tls_and_a_node_of_another_authority_cannot_join() {
    let authority = Authority::new("first");
    let [(source, port), (target, _)] = [(); 2].map(|()| start_node(&authority, &authority));
    let (stranger, _) = start_node(&Authority::new("second"), &authority);
    for node in [&target, &stranger] {
        node.client().check(&format!("CLUSTER MEET 127.0.0.1 {port} -> OK"));
    }
    let (mut client, id) = (source.client(), target.client().call("CLUSTER MYID").text());
    client.check("CLUSTER ADDSLOTSRANGE 0 16383 -> OK");
    eventually("it serves", || client.call("SETRANGE b 1000000 x").text() == "1000001");
    eventually("it moves", || client.call(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE 0 9999 NODE {id}")).text() == "OK");
    // A client is sent to a port of the kind that it uses.
    eventually("it has moved", || client.call("STRLEN b").text() == format!("-MOVED 3300 127.0.0.1:{}", target.port));
    eventually("the target serves", || target.client().call("STRLEN b").text() == "1000001");

    stranger.await_log("timed out");
    assert!(client.call("CLUSTER INFO").text().contains("cluster_known_nodes:2"));
}
