use crate::support::check;

#[test]
fn elements_sort_as_numbers_or_as_text() {
    check(
        r#"
        RPUSH l 10 9 -1.5 1e2       -> 4
        SORT l                      -> ["-1.5", "9", "10", "1e2"]
        SORT_RO l ALPHA DESC        -> ["9", "1e2", "10", "-1.5"]
        SORT l ASC LIMIT 1 2        -> ["9", "10"]
        SORT l LIMIT 3 -1           -> ["1e2"]
        SORT l LIMIT 4 1            -> []
        SORT l LIMIT 1              -> -ERR syntax error
        SORT none                   -> []
        SADD s b a                  -> 2
        SORT s ALPHA                -> ["a", "b"]
        SORT s                      -> -ERR One or more scores can't be converted into double
        HSET h f v                  -> 1
        SORT h                      -> -WRONGTYPE...
        "#,
    );
}

#[test]
fn other_keys_give_the_order_and_the_result() {
    check(
        r##"
        RPUSH l b c a                   -> 3
        MSET weight:a 2 weight:b -1     -> OK
        HSET item:a name zinc           -> 1
        HSET item:b name iron           -> 1
        SORT l BY weight:*              -> ["b", "c", "a"]
        SORT l BY weight:* DESC GET # GET item:*->name  -> ["a", "zinc", "c", nil, "b", "iron"]
        SORT l BY item:*->name ALPHA    -> ["c", "b", "a"]
        SORT l BY nothing DESC          -> ["a", "c", "b"]
        SORT l BY nothing LIMIT 1 1     -> ["c"]
        SORT l BY missing:*             -> ["a", "b", "c"]
        "##,
    );
}

#[test]
fn a_stored_result_replaces_its_destination_with_a_list() {
    check(
        r#"
        SADD s 2 1                       -> 2
        SET name:1 one                   -> OK
        SET out v EX 1000                -> OK
        SORT s GET name:* STORE out      -> 2
        LRANGE out 0 -1                  -> ["one", ""]
        TTL out                          -> -1
        SORT_RO s STORE out              -> -ERR syntax error
        SORT none STORE out              -> 0
        EXISTS out                       -> 0
        "#,
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_weight_that_many_elements_name_is_held_once() {
    let server = crate::support::Server::start(&[]);
    let mut client = server.client();
    client.check(&format!("SETRANGE weight:a 999999 x -> 1000000 \n RPUSH l b {} -> 501", "a ".repeat(500)));
    client.check(r#"SORT l BY weight:* ALPHA LIMIT 0 2 -> ["b", "a"]"#);
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.process_id())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
    assert!(peak.unwrap().parse::<u64>().unwrap() < 250_000, "{peak:?} kB");
}
