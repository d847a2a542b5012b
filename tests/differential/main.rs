//! Sends the same random commands to keelkv and to a real server, and compares what comes back.
//!
//! ```sh
//! KEELKV_PEER=valkey-server cargo test --test differential -- --ignored
//! ```
//!
//! `KEELKV_SEEDS=500` runs longer.

mod comparable;
mod listener;
mod pair;
#[path = "../support/mod.rs"]
mod support;
mod templates;

use pair::{Pair, for_each_seed};
use support::random::{self, TYPES};

const ROUNDS_A_SEED: usize = 20;
const COMMANDS_A_ROUND: usize = 300;

#[test]
#[ignore = "needs Valkey 9, named by KEELKV_PEER"]
fn random_commands_get_the_same_replies() {
    for_each_seed(|pair| (0..ROUNDS_A_SEED).for_each(|_| run_round(pair)));
}

#[test]
#[ignore = "needs Valkey 9, named by KEELKV_PEER"]
fn so_do_those_for_field_deadlines() {
    for_each_seed(|pair| (0..5 * COMMANDS_A_ROUND).for_each(|_| run_request(pair, random::FIELD_DEADLINES)));
}

#[test]
#[ignore = "needs Valkey 9, named by KEELKV_PEER"]
fn collections_change_their_encodings_at_the_same_points() {
    for_each_seed(|pair| {
        for templates in templates::GROWING_AND_SHRINKING {
            pair.compare("FLUSHALL");
            for _ in 0..COMMANDS_A_ROUND {
                let request = pair.draw(templates);
                pair.compare(&request);
                pair.compare(&format!("OBJECT ENCODING {}", request.split(' ').nth(1).unwrap()));
            }
        }
    });
}

#[test]
#[ignore = "needs Valkey 9, named by KEELKV_PEER"]
fn subscribers_and_tracking_clients_get_the_same_pushes() {
    for_each_seed(|pair| {
        pair.add_listeners();
        (0..ROUNDS_A_SEED / 4).for_each(|_| run_round(pair));
        pair.compare("FLUSHALL");
        (0..COMMANDS_A_ROUND).for_each(|_| run_request(pair, random::FIELD_DEADLINES));
    });
}

fn run_round(pair: &mut Pair) {
    pair.compare("FLUSHALL");
    let usual = pair.random.choice(TYPES).unwrap();
    let further = templates::further(usual);
    for _ in 0..COMMANDS_A_ROUND {
        run_request(pair, usual);
        if !further.is_empty() && pair.random.u8(..3) == 0 {
            let request = pair.draw(further);
            pair.compare(&request);
        }
    }
    pair.compare("DEBUG DIGEST");
}

fn run_request(pair: &mut Pair, usual: &[&str]) {
    let request = random::request(usual, &mut pair.random);
    pair.compare(&request);
    if request == "MULTI " {
        for template in templates::TRANSACTION {
            let request = pair.draw(&[template]);
            pair.compare(&request);
        }
    }
}
