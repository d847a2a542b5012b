//! Leaving out of a reply what two servers may rightly differ in.

use crate::support::Reply;

/// Their replies follow the order of a hash table.
const UNORDERED: &[&str] = &["KEYS", "HGETALL", "HKEYS", "HVALS", "SMEMBERS", "SINTER", "SUNION", "SDIFF"];

/// The fields of `XINFO` that depend on the clock, or on how a stream is indexed.
const UNLIKE_FIELDS: &[&str] = &["radix-tree-keys", "radix-tree-nodes", "idle", "inactive", "seen-time", "active-time"];

pub fn comparable(request: &str, mut reply: Reply) -> String {
    let words: Vec<&str> = request.split_whitespace().collect();
    match (words[0], &mut reply) {
        (name, _) if UNORDERED.contains(&name) => reply = reply.sorted(),
        (name, reply) if name.starts_with('Z') => respell_huge_scores(reply),
        ("XINFO", reply) => hide_unlike_fields(reply),
        ("XPENDING", Reply::Aggregate(_, entries)) if words.len() > 3 => hide_in_each(entries, 2),
        ("PFDEBUG", Reply::Bulk(runs)) => return runs_of_registers(&String::from_utf8_lossy(runs)),
        _ => {}
    }
    // Redis 7.2 wrote "must between", and its successors have mended that.
    reply.to_string().replace("must be between", "must between")
}

/// Without any that come after the last register. If such a one is cut short, the peer reads past the string's end.
fn runs_of_registers(runs: &str) -> String {
    const REGISTERS: usize = 16_384;
    let mut covered = 0;
    let is_within = |run: &&str| {
        let length: usize = run.rsplit([':', ',']).next().unwrap().parse().unwrap();
        covered += length;
        covered - length < REGISTERS
    };
    runs.split_whitespace().take_while(is_within).collect::<Vec<_>>().join(" ")
}

/// The peer may spell one with more digits than it needs.
fn respell_huge_scores(reply: &mut Reply) {
    if let Reply::Aggregate(_, items) = reply {
        items.iter_mut().for_each(respell_huge_scores);
    } else if let Ok(score) = reply.text().trim_start_matches(',').parse::<f64>()
        && (1e19..f64::MAX).contains(&score.abs())
    {
        *reply = Reply::Line(format!("{score:e}"));
    }
}

fn hide_unlike_fields(reply: &mut Reply) {
    let Reply::Aggregate(_, items) = reply else { return };
    for index in 1..items.len() {
        match (&*items[index - 1].text(), &mut items[index]) {
            (name, value) if UNLIKE_FIELDS.contains(&name) => hide(value),
            // Each ends with the time of its delivery and a count.
            ("pending", Reply::Aggregate(_, entries)) => hide_in_each(entries, 2),
            _ => {}
        }
    }
    items.iter_mut().for_each(hide_unlike_fields);
}

fn hide_in_each(entries: &mut [Reply], place_from_end: usize) {
    for entry in entries {
        if let Reply::Aggregate(_, fields) = entry {
            fields.iter_mut().nth_back(place_from_end - 1).into_iter().for_each(hide);
        }
    }
}

/// -1 means never, and stays.
fn hide(number: &mut Reply) {
    if number.number() >= 0 {
        *number = Reply::Line("(some)".to_owned());
    }
}
