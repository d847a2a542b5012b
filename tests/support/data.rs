//! Everything that a server holds, in a form that compares across servers.

use std::collections::{BTreeMap, BTreeSet};

use super::{Client, Reply, Server, eventually};

pub struct Data {
    /// `None` where it cannot equal another server's.
    digest: Option<String>,
    /// The sorted sets as the server spells them.
    spellings: BTreeSet<String>,
    /// By database and name, each key's deadline, type and value. The digest says only whether there is a deadline.
    keys: BTreeMap<(usize, String), String>,
}

impl Data {
    /// No deadline may come meanwhile, but any may have passed.
    pub fn of(server: &Server) -> Self {
        let mut client = server.client();
        let (mut keys, mut spellings) = (BTreeMap::new(), BTreeSet::new());
        let has_field_deadlines = has_field_deadlines(&mut client);
        for database in databases_in_use(&mut client) {
            client.check(&format!("SELECT {database} -> OK"));
            if has_field_deadlines {
                await_removal_of_fields(&mut client);
            }
            let names = live_keys(&mut client);
            let types = client.pipeline(names.iter().map(|name| format!("TYPE {name}")));
            let deadlines = client.pipeline(names.iter().map(|name| format!("PEXPIRETIME {name}")));
            let values = client.pipeline(names.iter().zip(&types).map(|(name, kind)| reading(name, &kind.text())));
            for (((name, kind), deadline), value) in names.into_iter().zip(types).zip(deadlines).zip(values) {
                spellings.extend((kind.text() == "zset").then(|| value.to_string()));
                let value = match has_field_deadlines && kind.text() == "hash" {
                    true => with_field_deadlines(&mut client, &name, value),
                    false => value,
                };
                let shown = comparable(&kind.text(), value);
                keys.insert((database, name), format!("deadline {deadline}, {kind} {shown}"));
            }
        }
        // Redis 7.0's digest has every zero of a round score, where later ones have an exponent.
        let has_own_digest = spellings.iter().any(|set| set.contains("00000000"))
            && client.info("redis_version").text().starts_with("7.0.");
        // Valkey's says nothing of field deadlines.
        let has_own_digest =
            has_own_digest || (has_field_deadlines && client.call("INFO server").text().contains("valkey_version"));
        Self { digest: (!has_own_digest).then(|| client.call("DEBUG DIGEST").text()), spellings, keys }
    }

    #[track_caller]
    pub fn assert_is_in(&self, server: &Server, context: &str) {
        let found = Self::of(server);
        for key @ (database, name) in self.keys.keys().chain(found.keys.keys()) {
            let [expected, found] = [self, &found].map(|data| data.keys.get(key).map_or("nothing", String::as_str));
            assert!(
                expected == found,
                "{context}: {name} in database {database}\nexpected {expected:.500}\nfound    {found:.500}"
            );
        }
        // A digest is of the scores' text, and a peer does not always find the shortest: `1e23` is one such.
        if self.spellings == found.spellings
            && let (Some(expected), Some(found)) = (&self.digest, &found.digest)
        {
            assert_eq!(expected, found, "{context}: the digests differ");
        }
    }
}

fn databases_in_use(client: &mut Client) -> Vec<usize> {
    let info = client.call("INFO keyspace").text();
    info.lines().filter_map(|line| line.strip_prefix("db")?.split_once(':')?.0.parse().ok()).collect()
}

/// Quoted. A key past its deadline is in the digest until it has been removed, so this waits for that.
fn live_keys(client: &mut Client) -> Vec<String> {
    let mut names = Vec::new();
    eventually("expired keys are removed", || {
        names = client.call("KEYS *").items().to_vec();
        names.len() as i64 == client.call("DBSIZE").number()
    });
    names.iter().map(Reply::to_string).collect()
}

fn has_field_deadlines(client: &mut Client) -> bool {
    let info = client.call("INFO keyspace").text();
    let mut figures = info.split([',', '\r']).filter_map(|figure| figure.split_once('='));
    figures.any(|(name, count)| ["keys_with_volatile_items", "subexpiry"].contains(&name) && count != "0")
}

/// A peer counts expired fields, and lists a hash that has no others, until it has removed them.
fn await_removal_of_fields(client: &mut Client) {
    eventually("expired fields are removed", || {
        let names = live_keys(client);
        let replies = client.pipeline(names.iter().flat_map(|name| [format!("HLEN {name}"), format!("HKEYS {name}")]));
        replies
            .chunks(2)
            .all(|pair| pair[0].text().starts_with('-') || pair[0].number() == pair[1].items().len() as i64)
    });
}

fn with_field_deadlines(client: &mut Client, name: &str, hash: Reply) -> Reply {
    let pairs = || hash.items().chunks(2);
    let deadlines = client.pipeline(pairs().map(|pair| format!("HPEXPIRETIME {name} FIELDS 1 {}", pair[0])));
    let timed = pairs().zip(deadlines).flat_map(|(pair, deadline)| match deadline.items()[0].number() {
        -1 => pair.to_vec(),
        time => vec![pair[0].clone(), Reply::Line(format!("{} until {time}", pair[1]))],
    });
    Reply::Aggregate('*', timed.collect())
}

fn reading(name: &str, kind: &str) -> String {
    match kind {
        "string" => format!("GET {name}"),
        "MBbloom--" => format!("BF.DEBUG {name}"),
        "list" => format!("LRANGE {name} 0 -1"),
        "set" => format!("SMEMBERS {name}"),
        "hash" => format!("HGETALL {name}"),
        "zset" => format!("ZRANGE {name} 0 -1 WITHSCORES"),
        "stream" => format!("XINFO STREAM {name} FULL COUNT 0"),
        _ => panic!("cannot read {name}, of type {kind}"),
    }
}

/// Leaves out the order of a hash table, and how a score is spelt.
fn comparable(kind: &str, value: Reply) -> Reply {
    let pairs = || value.items().chunks(2);
    let respelt = |score: &Reply| Reply::Bulk(score.text().parse::<f64>().unwrap().to_string().into_bytes());
    match kind {
        "set" => value.sorted(),
        "hash" => Reply::Aggregate('*', pairs().map(|pair| Reply::Aggregate('*', pair.to_vec())).collect()).sorted(),
        "zset" => Reply::Aggregate('*', pairs().flat_map(|pair| [pair[0].clone(), respelt(&pair[1])]).collect()),
        "stream" => lasting_part_of_stream(&value),
        _ => value,
    }
}

/// The entries, the last id, and each group's name, last id and pending ids. Peers do not log the rest faithfully.
fn lasting_part_of_stream(info: &Reply) -> Reply {
    let list = |items| Reply::Aggregate('*', items);
    let field = |map: &Reply, name: &str| map.items().chunks(2).find(|pair| pair[0].text() == name).unwrap()[1].clone();
    let ids_of = |rows: Reply| rows.items().iter().map(|row| row.items()[0].clone()).collect::<Vec<_>>();
    let (entries, groups) = (field(info, "entries"), field(info, "groups"));
    let live_ids = ids_of(entries.clone());
    let groups = groups.items().iter().map(|group| {
        let mut pending = field(group, "pending").items().to_vec();
        // A peer's rewrite drops a pending entry that has been deleted.
        pending.retain(|row| live_ids.contains(&row.items()[0]));
        let owners = pending.iter().map(|row| list(row.items()[..2].to_vec())).collect();
        list(vec![field(group, "name"), field(group, "last-delivered-id"), list(owners)])
    });
    list(vec![entries, field(info, "last-generated-id"), list(groups.collect())])
}
