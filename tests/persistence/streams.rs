//! Streams come back whole from each kind of file.

use crate::fixtures::*;
use crate::support::{Client, Reply, Server};

const KEYS: [&str; 3] = ["gaps", "emptied", "unused"];

/// Leaves pending entries that have been trimmed, deleted, claimed and read again.
fn fill(client: &mut Client) {
    let additions = (1..=9).flat_map(|id| ["gaps", "emptied"].map(|key| format!("XADD {key} {id} f{} {id}", id / 4)));
    let changes = [
        "XGROUP CREATE unused g 5 MKSTREAM",
        "XGROUP CREATE gaps g 0",
        "XGROUP CREATE emptied g 0",
        "XREADGROUP GROUP g first COUNT 7 STREAMS gaps emptied > >",
        "XGROUP CREATECONSUMER gaps g idle",
        "XCLAIM gaps g second 0 4 IDLE 5000 RETRYCOUNT 9",
        "XACK gaps g 3",
        "XDEL gaps 5 9",
        "XTRIM gaps MINID 3",
        "XTRIM emptied MAXLEN 0",
        "XREADGROUP GROUP g first STREAMS gaps 0",
        "XSETID gaps 20 ENTRIESADDED 30",
    ];
    let replies = client.pipeline(additions.chain(changes.map(str::to_owned)));
    assert!(replies.iter().all(|reply| !reply.text().starts_with('-')), "{replies:?}");
}

/// All that `XINFO` says, less the fields that are named.
fn described(server: &Server, left_out: &[&str]) -> Vec<String> {
    fn without(reply: &Reply, names: &[&str]) -> Reply {
        match reply {
            Reply::Aggregate('%', items) => {
                let kept = items.chunks(2).filter(|pair| !names.contains(&&*pair[0].text())).flatten();
                Reply::Aggregate('%', kept.map(|item| without(item, names)).collect())
            }
            Reply::Aggregate(kind, items) => {
                Reply::Aggregate(*kind, items.iter().map(|item| without(item, names)).collect())
            }
            other => other.clone(),
        }
    }
    let mut client = server.client();
    client.call("HELLO 3");
    KEYS.map(|key| without(&client.call(&format!("XINFO STREAM {key} FULL")), left_out).to_string()).into()
}

#[test]
fn from_a_snapshot_as_they_were_when_it_began() {
    let mut server = Server::start(&["--save", "", "--stream-node-max-entries", "3"]);
    let mut client = server.client();
    fill(&mut client);
    let expected = described(&server, &[]);
    client.hold_snapshots();
    client.check(
        r#"
        BGSAVE                -> Background saving started
        XACK gaps g 4         -> 1
        XADD emptied 30 f v   -> "30-0"
        "#,
    );
    client.finish_snapshots();
    server.kill();
    server.restart();
    assert_eq!(described(&server, &[]), expected);
}

#[test]
fn from_the_log_and_from_its_rewrite_as_commands() {
    const NOT_LOGGED: &[&str] = &["seen-time", "active-time"];
    let mut server = Server::start(&aof_on_with(&["--aof-use-rdb-preamble", "no"]));
    fill(&mut server.client());
    let expected = described(&server, NOT_LOGGED);
    for _ in ["the log", "its rewrite"] {
        server.kill();
        server.restart();
        assert_eq!(described(&server, NOT_LOGGED), expected);
        server.client().check("BGREWRITEAOF -> Background append only file rewriting started");
        server.client().await_snapshots();
    }
}
