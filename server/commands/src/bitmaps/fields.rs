//! `BITFIELD`: integers of any width, at any bit of a string.

use std::ops::{Range, RangeInclusive};

use keelkv_encodings::{bitmap, parse_integer};

use super::{bit_offset, edit_bits, text_of};
use crate::prelude::*;

/// `BITFIELD key [GET type offset | SET type offset value | INCRBY type offset increment | OVERFLOW WRAP|SAT|FAIL] ...`
/// and `BITFIELD_RO`
pub fn bitfield(call: &mut Call, may_write: bool) -> Outcome {
    let key = call.args.bytes()?;
    let steps = take_steps(&mut call.args, call.server.most_string_bytes())?;
    let written = steps.iter().filter(|step| step.action != Action::Get);
    let Some(least_bits) = written.map(|step| step.field.bits.end).max() else {
        let bytes = text_of(call.db.string(key)?);
        return call.reply.send_array(steps.iter().map(|step| step.field.read(&bytes)));
    };
    if !may_write {
        return Err(error!("BITFIELD_RO only supports the GET subcommand"));
    }
    let mut results = Vec::with_capacity(steps.len());
    edit_bits(call, key, least_bits, |bytes| {
        let mut changes = 0;
        results.extend(steps.iter().map(|step| step.run(bytes, &mut changes)));
        changes
    })?;
    call.reply.send_array(results)
}

/// Whether a `BITFIELD` request is well formed and leaves its key as it is.
pub fn only_reads_fields(words: &[Bytes]) -> bool {
    const ANY_LENGTH_BYTES: usize = usize::MAX / 16;
    let steps = take_steps(&mut Arguments(words.get(2..).unwrap_or_default()), ANY_LENGTH_BYTES);
    steps.is_ok_and(|steps| steps.iter().all(|step| step.action == Action::Get))
}

fn take_steps(args: &mut Arguments, most_string_bytes: usize) -> Outcome<Vec<Step>> {
    let (mut steps, mut overflow) = (Vec::new(), Overflow::Wrap);
    while let Some(name) = args.keyword() {
        let take_action: fn(&mut Arguments) -> Outcome<Action> = match &*name {
            b"GET" if args.len() >= 2 => |_| Ok(Action::Get),
            b"SET" if args.len() >= 3 => |args| args.take().map(Action::Set),
            b"INCRBY" if args.len() >= 3 => |args| args.take().map(Action::Increment),
            b"OVERFLOW" if !args.is_empty() => {
                overflow = Overflow::take(args)?;
                continue;
            }
            _ => return Err(CommandError::SYNTAX),
        };
        steps.push(Step { field: Field::take(args, most_string_bytes)?, action: take_action(args)?, overflow });
    }
    Ok(steps)
}

struct Step {
    field: Field,
    action: Action,
    overflow: Overflow,
}

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Get,
    Set(i64),
    Increment(i64),
}

impl Step {
    /// Returns its part of the reply.
    fn run(&self, bytes: &mut [u8], changes: &mut usize) -> Option<i64> {
        let old = self.field.read(bytes);
        let wanted = match self.action {
            Action::Get => return Some(old),
            Action::Set(value) => self.field.interpret(value),
            Action::Increment(increment) => i128::from(old) + i128::from(increment),
        };
        let new = self.overflow.fit(wanted, self.field.values())?;
        bitmap::write_field(bytes, self.field.bits.clone(), new.cast_unsigned());
        *changes += usize::from(new != old);
        Some(if matches!(self.action, Action::Set(_)) { old } else { new })
    }
}

struct Field {
    bits: Range<usize>,
    is_signed: bool,
}

impl Field {
    /// A type such as `i16` or `u8`, and an offset in bits, or after `#` in fields of that width.
    fn take(args: &mut Arguments, most_string_bytes: usize) -> Outcome<Self> {
        let (kind, offset): (Bytes, Bytes) = args.take()?;
        let (is_signed, width) = match kind.split_first().map(|(sign, width)| (sign, parse_integer(width))) {
            Some((b'i', Some(width @ 1..=64))) => (true, width as usize),
            Some((b'u', Some(width @ 1..=63))) => (false, width as usize),
            _ => {
                return Err(error!(
                    "Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is."
                ));
            }
        };
        let (steps, step_bits) = offset.strip_prefix(b"#").map_or((offset, 1), |index| (index, width));
        let start = bit_offset(steps, step_bits, most_string_bytes)?;
        Ok(Self { bits: start..start + width, is_signed })
    }

    fn values(&self) -> RangeInclusive<i128> {
        let count = 1 << self.bits.len();
        if self.is_signed { -count / 2..=count / 2 - 1 } else { 0..=count - 1 }
    }

    /// Redis takes some negative values as too large, and not too small: all for an unsigned field, and for a signed one
    /// those that are 2^63 or more below its greatest. A log must give the same bits in both servers.
    fn interpret(&self, value: i64) -> i128 {
        let is_far_below = self.bits.len() < 64 && self.values().end() - i128::from(value) > i64::MAX.into();
        if self.is_signed && !is_far_below { value.into() } else { value.cast_unsigned().into() }
    }

    fn read(&self, bytes: &[u8]) -> i64 {
        let number = bitmap::read_field(bytes, self.bits.clone()).cast_signed();
        let sign_bits = if self.is_signed { 64 - self.bits.len() } else { 0 };
        number << sign_bits >> sign_bits
    }
}

#[derive(Clone, Copy)]
enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

impl Overflow {
    fn take(args: &mut Arguments) -> Outcome<Self> {
        match args.keyword().as_deref() {
            Some(b"WRAP") => Ok(Self::Wrap),
            Some(b"SAT") => Ok(Self::Saturate),
            Some(b"FAIL") => Ok(Self::Fail),
            _ => Err(error!("Invalid OVERFLOW type specified")),
        }
    }

    /// What is stored for `number` in a field that can hold `values`.
    fn fit(self, number: i128, values: RangeInclusive<i128>) -> Option<i64> {
        let (least, most) = values.into_inner();
        let fitted = match self {
            _ if (least..=most).contains(&number) => number,
            Self::Wrap => least + (number - least).rem_euclid(most - least + 1),
            Self::Saturate => number.clamp(least, most),
            Self::Fail => return None,
        };
        Some(fitted as i64)
    }
}
