use std::collections::HashSet;

use crate::support::{Client, Server, check};

/// How to walk, add to and remove from one kind of table. `{}` stands for a cursor or a name.
struct Table {
    scan: &'static str,
    add: &'static str,
    remove: &'static str,
}

const TABLES: [Table; 3] = [
    Table { scan: "SCAN {}", add: "SET {} v", remove: "DEL {}" },
    Table { scan: "HSCAN h {}", add: "HSET h {} v", remove: "HDEL h {}" },
    Table { scan: "SSCAN s {}", add: "SADD s {}", remove: "SREM s {}" },
];
const LASTING: usize = 1000;
const PASSING: usize = 20_000;

fn for_names(client: &mut Client, request: &str, prefix: &str, numbers: impl Iterator<Item = usize>) {
    client.pipeline(numbers.map(|number| request.replace("{}", &format!("{prefix}{number}"))));
}

/// Sends `change` for a thousand more of the passing names after each step of the walk.
fn assert_walk_meets_every_lasting_name(client: &mut Client, scan: &str, change: &str) {
    let (mut cursor, mut met, mut passing) = ("0".to_owned(), HashSet::new(), 0..PASSING);
    loop {
        let reply = client.call(&format!("{} COUNT 20", scan.replace("{}", &cursor)));
        cursor = reply.items()[0].text();
        met.extend(reply.items()[1].texts().into_iter().filter(|name| name.starts_with("lasting")));
        if cursor == "0" {
            break;
        }
        for_names(client, change, "passing", passing.by_ref().take(1000));
    }
    assert!(passing.is_empty(), "{scan} ended before the table had changed");
    assert_eq!(met.len(), LASTING, "{scan} during {change}");
}

#[test]
fn a_walk_meets_every_lasting_element_while_the_table_grows_and_shrinks() {
    for Table { scan, add, remove } in TABLES {
        let server = Server::start(&[]);
        let mut client = server.client();
        for_names(&mut client, add, "lasting", 0..LASTING);
        assert_walk_meets_every_lasting_name(&mut client, scan, add);
        assert_walk_meets_every_lasting_name(&mut client, scan, remove);
    }
}

#[test]
fn a_walk_is_filtered_by_pattern_and_type() {
    check(
        r#"
        MSET a1 v b1 v                        -> OK
        RPUSH a2 v                            -> 1
        SCAN 0 COUNT 99 MATCH b*              -> ["0", ["b1"]]
        SCAN 0 COUNT 99 TYPE list             -> ["0", ["a2"]]
        SCAN 0 TYPE STRING MATCH a? COUNT 99  -> ["0", ["a1"]]
        HSCAN none 0                          -> ["0", []]
        SSCAN a1 0                            -> -WRONGTYPE...
        SCAN first                            -> -ERR invalid cursor
        SCAN 0 COUNT 0                        -> -ERR syntax error
        SCAN 0 MATCH                          -> -ERR syntax error
        SADD s 1                              -> 1
        SSCAN s 0 TYPE set                    -> -ERR syntax error
        "#,
    );
}
