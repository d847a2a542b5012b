//! The shards of a cluster, and who has which slots in a restore.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use jiff::{SignedDuration, Timestamp};
use keelkv_encodings::hash_slot;
use serde_json::Value;

use crate::servers::await_field;
use crate::stores::{CONTINUOUS, Store, assert_says, await_shipped, back_up, complete_names, listing, time_of};
use crate::support::cluster::Cluster;
use crate::support::{Folder, Server, eventually};

const CLUSTER: &[&str] = &["--cluster-enabled", "yes"];
/// The slot of `{b}`, which the first of two shards has. The second has that of `{a}`.
const SLOT: u16 = 3300;
const HALVES: [&str; 2] = ["0-8191", "8192-16383"];
const AFTER_MOVE: [&str; 2] = ["0-3299 3301-8191", "3300 8192-16383"];

on_each_store!(each_shard_has_the_slots_and_keys_that_it_had_at_that_moment);

/// Two shards, with a key each.
fn cluster_on(store: &Store, replicas_each: usize, flags: &[&str]) -> Cluster {
    assert_eq!(hash_slot(b"{b}"), SLOT);
    let flags = store.flags("--backup-url", &[&["--backup-series", "shop"], flags].concat());
    let cluster = Cluster::start(2, replicas_each, &flags);
    cluster.client(0).check("SET {b}1 first -> OK");
    cluster.client(1).check("SET {a}1 first -> OK");
    cluster
}

fn shard_of(server: &Server) -> String {
    server.client().call("CLUSTER MYSHARDID").text()
}

fn shards_of<const N: usize>(cluster: &Cluster, nodes: [usize; N]) -> [String; N] {
    nodes.map(|node| shard_of(&cluster.nodes[node]))
}

/// Returns a moment that they all have shipped.
fn await_all_shipped(cluster: &Cluster, nodes: &[usize]) -> String {
    for &node in nodes {
        let has_snapshot = || cluster.client(node).call("INFO backup").text().contains("has_snapshot:1");
        eventually("the log has a snapshot", has_snapshot);
    }
    nodes.iter().map(|&node| await_shipped(&cluster.nodes[node])).min().unwrap().to_string()
}

/// Those of changes to slots.
fn records(store: &Store) -> Vec<PathBuf> {
    store.objects(".json").into_iter().filter(|path| path.parent().unwrap().ends_with("slots")).collect()
}

fn restore(store: &Store, shard: &str, flags: &[&str]) -> Server {
    store.restore(&[CLUSTER, &["--restore-shard", shard], flags].concat())
}

fn refusal(store: &Store, shard: &str, flags: &[&str]) -> String {
    let flags = store.flags("--restore-from", &[CLUSTER, &["--restore-shard", shard], flags].concat());
    Server::refusal_in(&Folder::new(), &flags).lines().last().unwrap().to_owned()
}

fn slots_of(server: &Server) -> String {
    let nodes = server.client().call("CLUSTER NODES").text();
    nodes.lines().find(|line| line.contains("myself")).unwrap().split(' ').skip(8).collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_has(server: &Server, slots: &str, keys: &[&str]) {
    let found: Vec<_> = server.client().call("KEYS *").sorted().texts();
    assert_eq!((slots_of(server).as_str(), Vec::from_iter(found.iter().map(String::as_str))), (slots, keys.to_vec()));
    server.client().check(&format!("DBSIZE -> {}", keys.len()));
}

/// The first shard's `{b}1` goes to the second, which is not yet given the slot.
fn begin_moving_by_key(cluster: &Cluster) {
    cluster.client(1).check(&format!("CLUSTER SETSLOT {SLOT} IMPORTING {} -> OK", cluster.id(0)));
    cluster.client(0).check(&format!("CLUSTER SETSLOT {SLOT} MIGRATING {} -> OK", cluster.id(1)));
    cluster.client(0).check(&format!("MIGRATE 127.0.0.1 {} {{b}}1 0 30000 -> OK", cluster.nodes[1].port));
}

fn end_moving_by_key(cluster: &Cluster) {
    for node in [1, 0] {
        cluster.client(node).check(&format!("CLUSTER SETSLOT {SLOT} NODE {} -> OK", cluster.id(1)));
    }
    cluster.await_agreement();
}

fn move_by_key(cluster: &Cluster) {
    begin_moving_by_key(cluster);
    end_moving_by_key(cluster);
}

fn move_atomically(cluster: &Cluster, slot: u16, source: usize, target: usize) {
    let request = format!("CLUSTER MIGRATESLOTS SLOTSRANGE {slot} {slot} NODE {} -> OK", cluster.id(target));
    cluster.client(source).check(&request);
    eventually("the slot has moved", || cluster.owner_of_slot(slot) == target);
    cluster.await_agreement();
}

fn each_shard_has_the_slots_and_keys_that_it_had_at_that_moment(store: Store) {
    let mut cluster = cluster_on(&store, 0, &[]);
    // With a shard's id in it, a segment's name is too long for `s3s-fs`.
    let shards = ["0", "1"].map(str::to_owned);
    for (node, shard) in shards.iter().enumerate() {
        cluster.client(node).check(&format!("CONFIG SET backup-shard {shard} backup-continuous yes -> OK"));
    }
    let before = await_all_shipped(&cluster, &[0, 1]);
    begin_moving_by_key(&cluster);
    let midway = Timestamp::now().to_string();
    end_moving_by_key(&cluster);
    cluster.client(1).check("SET {b}2 second -> OK");
    await_all_shipped(&cluster, &[0, 1]);
    assert_says(&refusal(&store, &shards[0], &[]), &["still shipping", "Give them all a restore-time"]);
    cluster.nodes.iter_mut().for_each(Server::kill);

    let restored = shards.each_ref().map(|shard| restore(&store, shard, &["--restore-time", &before]));
    assert_has(&restored[0], HALVES[0], &["{b}1"]);
    assert_has(&restored[1], HALVES[1], &["{a}1"]);
    for shard in &shards {
        let cause = format!("the shard {} was moving the slots {SLOT} key by key", shards[0]);
        assert_says(&refusal(&store, shard, &["--restore-time", &midway]), &[&cause, "earlier moment that fits is"]);
    }

    cluster.nodes = shards.iter().map(|shard| restore(&store, shard, &[])).collect();
    assert_has(&cluster.nodes[0], AFTER_MOVE[0], &[]);
    assert_has(&cluster.nodes[1], AFTER_MOVE[1], &["{a}1", "{b}1", "{b}2"]);
    assert_eq!(cluster.client(0).info("restore_time"), cluster.client(1).info("restore_time"));
    assert_eq!(cluster.client(0).info("restore_shards").text(), "0,1");
    cluster.client(0).check(&format!("CLUSTER MEET 127.0.0.1 {} -> OK", cluster.nodes[1].port));
    cluster.await_agreement();
    cluster.client(1).check("MGET {b}1 {b}2 -> [\"first\", \"second\"]");
}

#[test]
fn at_every_moment_of_an_atomic_move_one_shard_has_the_slot_and_all_of_its_keys() {
    let store = Store::folder();
    let cluster = cluster_on(&store, 0, CONTINUOUS);
    cluster.client(0).pipeline((2..=500).map(|number| format!("SET {{b}}{number} more")));
    let (shards, before) = (shards_of(&cluster, [0, 1]), await_all_shipped(&cluster, &[0, 1]));
    move_atomically(&cluster, SLOT, 0, 1);
    await_all_shipped(&cluster, &[0, 1]);

    // Just before its change, the target has the keys and not the slot.
    let changes = records(&store).into_iter().flat_map(|path| {
        serde_json::from_slice::<Value>(&fs::read(path).unwrap()).unwrap()["changes"].as_array().unwrap().clone()
    });
    let (changes, mut moments): (Vec<_>, _) = (changes.collect(), vec![before]);
    for slots in AFTER_MOVE {
        let time =
            changes.iter().filter(|it| it["claim"]["slots"] == slots).map(|it| time_of(&it["time"])).min().unwrap();
        moments.extend([time - SignedDuration::from_micros(1), time].map(|time| time.to_string()));
    }
    let mut has_dropped = false;
    let mut owners = BTreeSet::new();
    for moment in moments {
        let restored = shards.each_ref().map(|shard| {
            let mut server = restore(&store, shard, &["--restore-time", &moment, "--appendonly", "yes"]);
            has_dropped |= server.log().contains("Dropped 500 keys");
            server.restart_with(&[CLUSTER, &["--appendonly", "yes"]].concat());
            (slots_of(&server), server.client().call("DBSIZE").number())
        });
        let [before, after] = [(HALVES, [500, 1]), (AFTER_MOVE, [0, 501])]
            .map(|(slots, keys)| [0, 1].map(|shard| (slots[shard].to_owned(), keys[shard])));
        assert!(restored == before || restored == after, "{moment}: {restored:?}");
        owners.insert(restored == after);
    }
    assert!(owners.len() == 2 && has_dropped);
}

#[test]
fn a_shard_that_was_added_and_drained_has_slots_only_in_between() {
    let store = Store::folder();
    let mut cluster = cluster_on(&store, 0, CONTINUOUS);
    let (before, added) = (await_all_shipped(&cluster, &[0, 1]), cluster.add_node());
    let shards = shards_of(&cluster, [0, 1, added]);
    move_atomically(&cluster, SLOT, 0, added);
    let between = await_all_shipped(&cluster, &[0, 1, added]);
    move_atomically(&cluster, SLOT, added, 1);
    cluster.nodes[added].kill();
    await_all_shipped(&cluster, &[0, 1]);
    cluster.nodes.clear();

    assert_has(&restore(&store, &shards[0], &["--restore-time", &before]), HALVES[0], &["{b}1"]);
    assert_has(&restore(&store, &shards[2], &["--restore-time", &before, "--appendonly", "yes"]), "", &[]);
    assert_has(&restore(&store, &shards[2], &["--restore-time", &between]), "3300", &["{b}1"]);
    assert_has(&restore(&store, &shards[1], &[]), AFTER_MOVE[1], &["{a}1", "{b}1"]);
    assert_has(&restore(&store, &shards[2], &[]), "", &[]);

    fs::remove_dir_all(store.root.path(&format!("bucket/kept/shop/shards/{}", shards[2]))).unwrap();
    assert_says(&refusal(&store, &shards[1], &["--restore-time", &between]), &["no shard owns the slots 3300."]);
    assert_has(&restore(&store, &shards[0], &[]), AFTER_MOVE[0], &[]);
}

#[test]
fn snapshots_are_restored_together_only_if_their_slots_fit() {
    let store = Store::folder();
    let cluster = cluster_on(&store, 1, &[]);
    let (shards, replicas) = (shards_of(&cluster, [0, 1]), [2, 3]);
    let on_replica = |shard: usize, name| {
        cluster.client(shard).check("WAIT 1 0 -> 1");
        let offset = cluster.client(shard).info("master_repl_offset").number();
        let mut replica = cluster.client(replicas[shard]);
        eventually("the replica has it all", || replica.info("master_repl_offset").number() >= offset);
        back_up(&cluster.nodes[replicas[shard]], name);
    };
    [(0, "calm"), (1, "calm"), (0, "twice"), (1, "never")]
        .into_iter()
        .for_each(|(shard, name)| on_replica(shard, name));
    begin_moving_by_key(&cluster);
    (0..2).for_each(|shard| on_replica(shard, "split"));
    end_moving_by_key(&cluster);
    [(1, "twice"), (0, "never")].into_iter().for_each(|(shard, name)| on_replica(shard, name));

    assert_has(&restore(&store, &shards[0], &["--restore-backup", "calm"]), HALVES[0], &["{b}1"]);
    assert_says(&cluster.nodes[replicas[0]].log(), &["split has slots that are moving key by key"]);
    assert_says(&refusal(&store, &shards[1], &["--restore-backup", "split"]), &["moving the slots 3300 key by key"]);
    let mut source = restore(&store, &shards[0], &["--restore-backup", "twice", "--appendonly", "yes"]);
    assert_has(&source, AFTER_MOVE[0], &[]);
    source.restart_with(&[CLUSTER, &["--appendonly", "yes"]].concat());
    assert_has(&source, AFTER_MOVE[0], &[]);
    assert_has(&restore(&store, &shards[1], &["--restore-backup", "twice"]), AFTER_MOVE[1], &["{a}1", "{b}1"]);
    for shard in &shards {
        let causes = ["no shard owns the slots 3300.", &format!("{} has 8192-16383", shards[1]), "that fits is twice"];
        assert_says(&refusal(&store, shard, &["--restore-backup", "never"]), &causes);
    }
}

#[test]
fn a_promoted_replica_ships_the_changes_of_slots_that_its_primary_has_not() {
    let store = Store::folder();
    let mut cluster = cluster_on(&store, 1, CONTINUOUS);
    let shards = shards_of(&cluster, [0, 1]);
    await_all_shipped(&cluster, &[0, 1]);
    // By the next segment, the replica has heard that all which it lacks has been shipped.
    await_all_shipped(&cluster, &[1]);
    // From here on, the store takes no record of the second shard's, and so no segment that needs one.
    let records = store.root.path(&format!("bucket/kept/shop/shards/{}/slots", shards[1]));
    let aside = store.root.path("aside");
    fs::create_dir_all(&records).and_then(|()| fs::rename(&records, &aside)).unwrap();
    fs::write(&records, "").unwrap();
    move_by_key(&cluster);
    cluster.client(1).check("SET {b}2 second -> OK\nWAIT 1 0 -> 1");
    let moment = Timestamp::now().to_string();
    await_field(&cluster.nodes[1], "backup_store_status", "err");
    cluster.nodes[1].kill();
    fs::remove_file(&records).and_then(|()| fs::rename(&aside, &records)).unwrap();
    cluster.client(3).check("CLUSTER FAILOVER TAKEOVER -> OK");
    await_all_shipped(&cluster, &[0, 3]);
    assert_has(&restore(&store, &shards[1], &["--restore-time", &moment]), AFTER_MOVE[1], &["{a}1", "{b}1", "{b}2"]);
}

#[test]
fn records_of_slots_are_pruned_with_the_log_and_one_that_is_needed_is_missed() {
    let store = Store::folder();
    let cluster = cluster_on(&store, 0, &[CONTINUOUS, &["--backup-keep-count", "1"]].concat());
    let shards = shards_of(&cluster, [0, 1]);
    await_all_shipped(&cluster, &[0, 1]);
    move_by_key(&cluster);
    let moment = await_all_shipped(&cluster, &[0, 1]);

    let kept: Vec<_> = records(&store).into_iter().map(|path| (fs::read(&path).unwrap(), path)).collect();
    kept.iter().for_each(|(_, path)| fs::write(path, "{").unwrap());
    assert_says(&refusal(&store, &shards[0], &["--restore-time", &moment]), &["/slots/", "is damaged"]);
    kept.iter().for_each(|(_, path)| fs::remove_file(path).unwrap());
    assert_says(&refusal(&store, &shards[0], &["--restore-time", &moment]), &["/slots is missing"]);
    kept.iter().for_each(|(bytes, path)| fs::write(path, bytes).unwrap());

    cluster.nodes.iter().for_each(|server| _ = back_up(server, "later"));
    eventually("the rest goes", || {
        records(&store).is_empty() && cluster.nodes.iter().all(|it| complete_names(it) == ["later"])
    });
    let moment = await_all_shipped(&cluster, &[0, 1]);
    assert_has(&restore(&store, &shards[1], &["--restore-time", &moment]), AFTER_MOVE[1], &["{a}1", "{b}1"]);
}

#[test]
fn a_node_ships_under_its_given_name_and_only_once_it_has_slots() {
    let store = Store::folder();
    let named = [CLUSTER, CONTINUOUS, &["--backup-series", "shop", "--backup-shard", "east"]].concat();
    let (primary, spare) = (store.server(&named), store.server(&named));
    primary.client().check("CLUSTER ADDSLOTSRANGE 0 16383 -> OK");
    eventually("it serves", || primary.client().call("CLUSTER INFO").text().contains("cluster_state:ok"));
    primary.client().check("SET k v -> OK");
    await_shipped(&primary);
    assert_eq!(store.objects("run.json").len(), 1);
    let shown = listing(&spare);
    assert_eq!((&shown["location"], &shown["shard"]), (&format!("{}/shop", store.url).into(), &"east".into()));
    assert_has(&restore(&store, "east", &[]), "0-16383", &["k"]);

    let (mut client, id) = (spare.client(), primary.client().call("CLUSTER MYID").text());
    client.check(&format!("CONFIG SET backup-shard west -> OK\nCLUSTER MEET 127.0.0.1 {} -> OK", primary.port));
    eventually("it knows its primary", || client.call(&format!("CLUSTER REPLICATE {id}")).text() == "OK");
    await_field(&spare, "master_link_status", "up");
    eventually("it will not back up under another name", || {
        client.call("BACKUP CREATE").text().contains("backup-shard is not its primary")
    });
}

#[test]
fn a_clusters_backups_go_only_to_a_server_that_says_what_it_wants_of_them() {
    let store = Store::folder();
    let cluster = cluster_on(&store, 0, &[]);
    cluster.nodes.iter().for_each(|server| _ = back_up(server, "only"));
    let shards = shards_of(&cluster, [0, 1]);
    let refusal_with = |flags: &[&str]| Server::refusal(&store.flags("--restore-from", flags));
    for flags in [&[][..], CLUSTER] {
        assert_says(&refusal_with(flags), &["has a cluster's backups", "restore-shard", &shards[0], &shards[1]]);
    }
    assert_says(&refusal(&store, "other", &[]), &["there is no shard other", &shards[0], &shards[1]]);
    assert_says(&refusal_with(&["--restore-shard", &shards[0]]), &["restore-shard: it needs cluster-enabled"]);

    let own_folder = ["--restore-from", &format!("{}/shop/shards/{}", store.url, shards[0])];
    assert_says(&refusal_with(&[CLUSTER, &own_folder].concat()), &["one shard's folder"]);
    let alone = store.restore(&own_folder);
    alone.client().check("KEYS * -> [\"{b}1\"]");
    assert_says(&alone.log(), &["only one shard of a cluster"]);
    assert_says(&Server::refusal(&store.flags("--backup-url", CLUSTER)), &["it needs backup-series"]);
}

#[test]
fn a_series_with_no_shards_becomes_a_cluster_of_one_if_its_databases_fit() {
    let store = Store::folder();
    let server = store.shipping_server(&[]);
    server.client().check("MSET {a} 1 {b} 2 -> OK\nRENAME {a} {c} -> OK");
    let moment = await_shipped(&server).to_string();
    server.client().check("SELECT 1 -> OK\nSET elsewhere 1 -> OK");
    await_shipped(&server);
    assert_has(&store.restore(&[CLUSTER, &["--restore-time", &moment]].concat()), "0-16383", &["{b}", "{c}"]);
    assert_says(&Server::refusal(&store.flags("--restore-from", CLUSTER)), &["cannot restore", "cluster-databases"]);
    let roomy = store.restore(&[CLUSTER, &["--cluster-databases", "2"]].concat());
    roomy.client().check("SELECT 1 -> OK\nKEYS * -> [\"elsewhere\"]");
    assert_says(&refusal(&store, "0", &[]), &["has no shards"]);
}
