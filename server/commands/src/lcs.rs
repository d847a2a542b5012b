//! The longest common subsequence of two strings.

use std::ops::Range;

use crate::prelude::*;

pub fn commands() -> Vec<Command> {
    vec![read("lcs", -3, lcs).keys(Keys::Range { first: 1, last: 2, step: 1 }, RO | ACCESS)]
}

/// `LCS key1 key2 [LEN] [IDX] [MINMATCHLEN length] [WITHMATCHLEN]`
fn lcs(call: &mut Call) -> Outcome {
    let mut operand = || match call.db.string(call.args.bytes()?) {
        Ok(value) => Ok(value.map(Element::to_vec).unwrap_or_default()),
        Err(_) => Err(error!("The specified keys must contain string values")),
    };
    let (left, right) = (operand(), operand());
    let (left, right) = (left?, right?);
    let (mut wants_length, mut wants_runs, mut wants_run_lengths, mut shortest_run) = (false, false, false, 0i64);
    while let Some(option) = call.args.keyword() {
        match &*option {
            b"LEN" => wants_length = true,
            b"IDX" => wants_runs = true,
            b"WITHMATCHLEN" => wants_run_lengths = true,
            b"MINMATCHLEN" => shortest_run = call.args.take()?,
            _ => return Err(CommandError::SYNTAX),
        }
    }
    if wants_length && wants_runs {
        return Err(error!("If you want both the length and indexes, please just use IDX."));
    }
    let table_bytes = (left.len() + 1).saturating_mul(right.len() + 1).saturating_mul(size_of::<u32>());
    if table_bytes > call.server.settings.bulk_bytes {
        return Err(error!("Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len"));
    }

    let mut runs = common_runs(&left, &right);
    let length: usize = runs.iter().map(|run| run.0.len()).sum();
    if wants_length {
        return call.reply.send(length);
    }
    if !wants_runs {
        return call.reply.send(runs.into_iter().rev().flat_map(|run| &left[run.0]).copied().collect::<Vec<u8>>());
    }
    runs.retain(|run| run.0.len() as i64 >= shortest_run);
    call.reply.begin_map(2);
    call.reply.put(("matches", ArrayOf(runs.len())));
    for (in_left, in_right) in runs {
        call.reply.begin_array(2 + usize::from(wants_run_lengths));
        call.reply.put_array([in_left.start, in_left.end - 1]);
        call.reply.put_array([in_right.start, in_right.end - 1]);
        if wants_run_lengths {
            call.reply.put(in_left.len());
        }
    }
    call.reply.send(("len", length))
}

/// Where each unbroken run of the subsequence is in both strings, last first.
fn common_runs(left: &[u8], right: &[u8]) -> Vec<(Range<usize>, Range<usize>)> {
    // The walk back needs only the direction to take from each cell, so a bit stands in for each length.
    let mut drops_left = vec![0u64; (left.len() * right.len()).div_ceil(64)];
    let mut lengths = vec![0u32; right.len() + 1];
    for (row, left_byte) in left.iter().enumerate() {
        let mut diagonal = 0;
        for (column, right_byte) in right.iter().enumerate() {
            let (above, before, cell) = (lengths[column + 1], lengths[column], row * right.len() + column);
            drops_left[cell / 64] |= u64::from(above > before) << (cell % 64);
            lengths[column + 1] = if left_byte == right_byte { diagonal + 1 } else { above.max(before) };
            diagonal = above;
        }
    }

    let mut runs = Vec::new();
    let (mut row, mut column) = (left.len(), right.len());
    while row > 0 && column > 0 {
        let common = left[..row].iter().rev().zip(right[..column].iter().rev()).take_while(|(a, b)| a == b).count();
        let cell = (row - 1) * right.len() + column - 1;
        if common > 0 {
            runs.push((row - common..row, column - common..column));
            (row, column) = (row - common, column - common);
        } else if drops_left[cell / 64] >> (cell % 64) & 1 == 1 {
            row -= 1;
        } else {
            column -= 1;
        }
    }
    runs
}
