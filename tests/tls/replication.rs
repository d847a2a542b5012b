//! A replica that reaches its primary over TLS.

use crate::fixtures::{Authority, FILES, Identity, Secured};
use crate::support::{Folder, Server};

#[test]
fn a_replica_must_show_a_certificate_that_its_primary_trusts() {
    let mut primary = Secured::start(&[]);
    primary.admin.check("DEBUG POPULATE 2000 key 500 -> OK");
    let (port, authority) = (primary.port.to_string(), primary.authority.certificate());
    let start_replica = |Identity { certificate, key }, trusted: &str| {
        let folder = Folder::with_files([("tls.crt", &*certificate), ("tls.key", &key), ("ca.crt", trusted)]);
        let flags = ["--tls-replication", "yes", "--replicaof", "localhost", &port];
        Server::start_in(&folder, &[&FILES[..], &flags].concat())
    };
    let other = Authority::new("second");
    for (identity, trusted) in [(other.issue(), &authority), (primary.authority.issue(), &other.certificate())] {
        let refused = start_replica(identity, trusted);
        refused.await_log("Cannot synchronise with the primary");
        refused.client().check("DBSIZE -> 0");
    }
    assert_eq!(primary.admin.info("sync_full").number(), 0);

    let replica = start_replica(primary.authority.issue(), &authority);
    primary.admin.check(
        "
        INCR n                    -> 1
        WAIT 1 0                  -> 1
        CLIENT KILL TYPE replica  -> 1
        SETRANGE long 1000000 x   -> 1000001
        WAIT 1 0                  -> 1
        ",
    );
    assert_eq!(replica.client().call("DEBUG DIGEST"), primary.admin.call("DEBUG DIGEST"));
    assert_eq!(["sync_full", "sync_partial_ok"].map(|field| primary.admin.info(field).number()), [1, 1]);
}
