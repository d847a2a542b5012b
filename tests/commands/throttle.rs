use crate::support::{Server, check, eventually};

#[test]
fn a_burst_passes_and_the_rest_is_told_how_long_to_wait() {
    // In a transaction, so that the seconds are the same on a slow machine.
    let server = Server::start(&[]);
    let requests = ["u 15 30 60", "u 15 30 60 14", "u 15 30 60 3", "u 15 30 60 0", "u 15 30 60", "u 15 30 60 17"];
    let requests = requests.map(|arguments| format!("CL.THROTTLE {arguments}"));
    let replies = server.client().pipeline([&["MULTI".to_owned()][..], &requests, &["EXEC".to_owned()]].concat());
    assert_eq!(
        replies.last().unwrap().texts(),
        [
            "[0, 16, 15, -1, 2]",
            "[0, 16, 1, -1, 30]",
            "[1, 16, 1, 4, 30]",
            "[0, 16, 1, -1, 30]",
            "[0, 16, 0, -1, 32]",
            "[1, 16, 0, -1, 32]"
        ]
    );
}

#[test]
fn requests_pass_at_the_rate_and_the_key_then_expires() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let mut next_booking_ns = || {
        let mut replies = Vec::new();
        eventually("a request passes", || {
            replies = client.pipeline(["MULTI", "CL.THROTTLE k 0 20 1", "GET k", "EXEC"].map(str::to_owned));
            replies[3].items()[0].items()[0].number() == 0
        });
        replies[3].items()[1].number()
    };
    let [first_ns, second_ns] = [next_booking_ns(), next_booking_ns()];
    assert!(second_ns - first_ns >= 50_000_000);
    eventually("the key expires", || client.call("EXISTS k").number() == 0);
}

#[test]
fn extreme_arguments_get_an_answer_or_an_error() {
    const MOST: i64 = i64::MAX;
    check(&format!(
        "
        CL.THROTTLE k 1 1 1 0               -> [0, 2, 2, -1, 0]
        CL.THROTTLE k 0 1 100000000 {MOST}  -> [1, 1, 1, -1, 0]
        CL.THROTTLE k {MOST} 1 {MOST}       -> -ERR a whole burst would take too long to recover at this rate
        CL.THROTTLE k {MOST} 1000000000 1   -> -ERR a whole burst...
        CL.THROTTLE k 1 {MOST} 1            -> -ERR the rate must be at most 1000000000 a second
        CL.THROTTLE k -1 1 1                -> -ERR max_burst must be at least 0
        CL.THROTTLE k 1 0 1                 -> -ERR count must be at least 1
        CL.THROTTLE k 1 1 0                 -> -ERR period must be at least 1
        CL.THROTTLE k 1 1 1 -1              -> -ERR quantity must be at least 0
        CL.THROTTLE k 1 1 1.5               -> -ERR value is not an integer or out of range
        CL.THROTTLE k 1 1 1 1 1             -> -ERR wrong number of arguments for 'cl.throttle' command
        EXISTS k                            -> 0
        CL.THROTTLE k 1 {MOST} {MOST}       -> [0, 2, 1, -1, 1]
        MSET late {MOST} early -{MOST} word w -> OK
        CL.THROTTLE late 1 1 1              -> [1, 2, 0, ...
        CL.THROTTLE early 1 1 1             -> [0, 2, 1, -1, 1]
        CL.THROTTLE word 1 1 1              -> -ERR value is not an integer or out of range
        LPUSH list a                        -> 1
        CL.THROTTLE list 1 1 1              -> -WRONGTYPE...
        "
    ));
}
