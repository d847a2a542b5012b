use crate::support::{Server, check};

/// Starts from the list `l`, which holds `a b c b a`.
#[track_caller]
fn check_in_each_encoding(conversation: &str) {
    for (size, depth, encoding) in [("-2", "0", "listpack"), ("2", "0", "quicklist"), ("1", "1", "quicklist")] {
        Server::start(&["--list-max-listpack-size", size, "--list-compress-depth", depth]).client().check(&format!(
            r#"
            RPUSH l a b c b a  -> 5
            OBJECT ENCODING l  -> "{encoding}"
            {conversation}
            "#
        ));
    }
}

#[test]
fn elements_are_pushed_and_popped_at_both_ends() {
    check_in_each_encoding(
        r#"
        LPUSH l 1 2      -> 7
        LPUSHX l 3       -> 8
        RPUSHX l y z     -> 10
        RPUSHX none z    -> 0
        LPOP l           -> "3"
        RPOP l           -> "z"
        LPOP l 0         -> []
        LPOP l -1        -> -ERR value is out of range, must be positive
        RPOP l 3         -> ["y", "a", "b"]
        LLEN l           -> 5
        LPOP l 9         -> ["2", "1", "a", "b", "c"]
        EXISTS l none    -> 0
        LPOP l           -> nil
        LPOP l 1         -> nil[]
        "#,
    );
}

#[test]
fn indexes_count_from_either_end() {
    check_in_each_encoding(
        r#"
        LSET l -2 7       -> OK
        LSET l 5 x        -> -ERR index out of range
        LSET none 0 x     -> -ERR no such key
        LINDEX l 3        -> "7"
        LINDEX l -6       -> nil
        LRANGE l -99 1    -> ["a", "b"]
        LRANGE l -2 99    -> ["7", "a"]
        LRANGE l 3 2      -> []
        LTRIM l 1 -2      -> OK
        LRANGE l 0 -1     -> ["b", "c", "7"]
        LTRIM l 3 9       -> OK
        EXISTS l          -> 0
        "#,
    );
}

#[test]
fn elements_are_inserted_and_removed_by_value() {
    check_in_each_encoding(
        r#"
        LINSERT l BEFORE b x     -> 6
        LINSERT l after c x      -> 7
        LINSERT l AFTER none x   -> -1
        LINSERT none AFTER a x   -> 0
        LINSERT l BESIDE a x     -> -ERR syntax error
        LREM l -1 b              -> 1
        LREM l 1 a               -> 1
        LRANGE l 0 -1            -> ["x", "b", "c", "x", "a"]
        LREM l 0 x               -> 2
        LRANGE l 0 -1            -> ["b", "c", "a"]
        "#,
    );
}

#[test]
fn lpos_finds_matches_by_rank_count_and_distance() {
    check_in_each_encoding(
        "
        LPOS l b                    -> 1
        LPOS l b RANK 2             -> 3
        LPOS l b RANK 3             -> nil
        LPOS l a RANK -1 COUNT 0    -> [4, 0]
        LPOS l a COUNT 2 MAXLEN 4   -> [0]
        LPOS none a COUNT 1         -> []
        LPOS l a RANK 0             -> -ERR RANK can't be zero...
        LPOS l a COUNT -1           -> -ERR COUNT can't be negative
        LPOS l a MAXLEN -1          -> -ERR MAXLEN can't be negative
        ",
    );
}

#[test]
fn a_move_loses_nothing_even_when_it_fails() {
    check_in_each_encoding(
        r#"
        LMOVE l l LEFT RIGHT      -> "a"
        RPOPLPUSH l m             -> "a"
        LMOVE l m LEFT LEFT       -> "b"
        LMOVE l m RIGHT RIGHT     -> "a"
        LMOVE none m LEFT LEFT    -> nil
        LMOVE l m UP LEFT         -> -ERR syntax error
        SET s v                   -> OK
        LMOVE l s LEFT LEFT       -> -WRONGTYPE...
        LRANGE l 0 -1             -> ["c", "b"]
        LRANGE m 0 -1             -> ["b", "a", "a"]
        "#,
    );
}

#[test]
fn lmpop_takes_from_the_first_list_that_exists() {
    check_in_each_encoding(
        r#"
        LMPOP 2 none l LEFT        -> ["l", ["a"]]
        LMPOP 1 l RIGHT COUNT 9    -> ["l", ["a", "b", "c", "b"]]
        LMPOP 1 l LEFT             -> nil[]
        LMPOP 0 l LEFT             -> -ERR numkeys should be greater than 0
        LMPOP 2 l LEFT             -> -ERR syntax error
        LMPOP 1 l LEFT COUNT 0     -> -ERR count should be greater than 0
        "#,
    );
}

#[test]
fn a_list_that_outgrows_one_node_is_a_quicklist_until_it_halves() {
    Server::start(&["--list-max-ziplist-size", "4"]).client().check(
        r#"
        RPUSH l 1 2 3 4    -> 4
        OBJECT ENCODING l  -> "listpack"
        RPUSH l 5          -> 5
        RPOP l             -> "5"
        OBJECT ENCODING l  -> "quicklist"
        RPOP l 2           -> ["4", "3"]
        OBJECT ENCODING l  -> "listpack"
        "#,
    );
}

#[test]
fn a_negative_node_size_is_a_limit_in_bytes() {
    let element = "x".repeat(3000);
    check(&format!(
        r#"
        RPUSH in8k {element} {element}         -> 2
        OBJECT ENCODING in8k                   -> "listpack"
        CONFIG SET list-max-listpack-size -1   -> OK
        RPUSH in4k {element} {element}         -> 2
        OBJECT ENCODING in4k                   -> "quicklist"
        "#
    ));
}

#[test]
fn compressed_nodes_take_less_memory_and_read_the_same() {
    let element = |number| format!("{number:0200}");
    let [plain_bytes, compressed_bytes] = ["0", "1"].map(|depth| {
        let server = Server::start(&["--list-compress-depth", depth]);
        let mut client = server.client();
        client.pipeline((0..1000).map(|number| format!("RPUSH l {}", element(number))));
        client.check(&format!("LINSERT l AFTER {} new -> 1001", element(500)));
        client.check("LPOS l new -> 501 \n LREM l 0 new -> 1");
        assert_eq!(client.call("LRANGE l 0 -1").texts(), Vec::from_iter((0..1000).map(element)));
        client.call("MEMORY USAGE l SAMPLES 0").number()
    });
    assert!(compressed_bytes < plain_bytes / 3, "{compressed_bytes} against {plain_bytes}");
}
