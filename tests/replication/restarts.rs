//! What a server remembers of the stream, and a primary that has forgotten everything.

use crate::servers::{await_field, await_same, follow, replica_of, restart_in_place, syncs};
use crate::support::{Server, eventually};

const WAYS_OF_SAVING: [&[&str]; 2] = [&[], &["--appendonly", "yes", "--save", ""]];

#[test]
fn a_replica_goes_on_from_a_clean_stop_but_not_from_a_crash() {
    for flags in WAYS_OF_SAVING {
        let primary = Server::start(&[]);
        let mut replica = replica_of(&primary, flags);
        let mut client = primary.client();
        client.check("SELECT 5 -> OK\nINCR n -> 1\nWAIT 1 0 -> 1");
        replica.stop();
        client.check("INCR n -> 2");
        replica.restart();
        await_same(&primary, &replica);
        assert_eq!(syncs(&primary), (1, 1));
        client.check("INCR n -> 3\nWAIT 1 0 -> 1");
        replica.restart();
        await_same(&primary, &replica);
        // The RDB file is still at its place in the stream. The AOF has gone on from its own.
        assert_eq!(syncs(&primary), if flags.is_empty() { (1, 2) } else { (2, 1) });
    }
}

#[test]
fn replicas_go_on_from_a_primary_that_has_stopped_cleanly() {
    for flags in WAYS_OF_SAVING {
        let mut primary = Server::start(flags);
        let replica = replica_of(&primary, &[]);
        primary.client().check("SET a 1 -> OK\nSET brief 1 PX 50 -> OK");
        primary.stop();
        restart_in_place(&mut primary, flags);
        primary.client().check("SET b 2 -> OK");
        eventually("the key has expired", || primary.client().call("EXISTS brief").number() == 0);
        await_same(&primary, &replica);
        replica.client().check("DBSIZE -> 2");
        assert_eq!(syncs(&primary), (0, 1));
    }
}

#[test]
fn a_replica_keeps_its_data_when_its_primary_restarts_empty() {
    let mut primary = Server::start(&["--save", ""]);
    let (careful, trusting) =
        (replica_of(&primary, &[]), replica_of(&primary, &["--replica-refuse-empty-primary", "no"]));
    primary.client().check("SET k v -> OK\nWAIT 2 0 -> 2");
    restart_in_place(&mut primary, &["--save", ""]);
    primary.client().check("SET later v -> OK");
    await_field(&careful, "master_restarted_empty", "1");
    careful.client().check(r#"KEYS * -> ["k"]"#);
    await_same(&primary, &trusting);
    follow(&careful, &primary);
    await_same(&primary, &careful);
}

#[test]
fn it_does_follow_a_primary_that_was_emptied_on_purpose() {
    let primary = Server::start(&["--repl-backlog-size", "1"]);
    let replica = replica_of(&primary, &[]);
    primary.client().check("SET k v -> OK\nWAIT 1 0 -> 1\nMULTI -> OK\nCLIENT KILL TYPE replica -> QUEUED\nFLUSHALL -> QUEUED\nEXEC -> [1, OK]");
    await_same(&primary, &replica);
    assert_eq!(syncs(&primary), (2, 0));
}

#[test]
fn a_rewritten_configuration_names_the_primary() {
    let primary = Server::start(&[]);
    let folder = crate::support::Folder::with_files([("redis.conf", "")]);
    let replica = Server::start_in(&folder, &["redis.conf"]);
    let has_line = || {
        String::from_utf8(folder.read("redis.conf")).unwrap().contains(&format!("replicaof 127.0.0.1 {}", primary.port))
    };
    follow(&replica, &primary);
    replica.client().check("CONFIG REWRITE -> OK");
    assert!(has_line());
    replica.client().check("REPLICAOF NO ONE -> OK\nCONFIG REWRITE -> OK");
    assert!(!has_line());
}
