//! Setting and reading keys' deadlines.

use keelkv_encodings::parse_integer;

use crate::error::excerpt;
use crate::prelude::*;

pub fn commands() -> Vec<Command> {
    let setting = |name, handler| write(name, -3, handler).flags(FAST).key(RW | UPDATE);
    let reading = |name, handler| read(name, 2, handler).flags(FAST).key(RO | ACCESS);
    vec![
        setting("expire", |call| expire(call, TimeForm::IN_SECONDS)),
        setting("pexpire", |call| expire(call, TimeForm::IN_MILLISECONDS)),
        setting("expireat", |call| expire(call, TimeForm::AT_SECONDS)),
        setting("pexpireat", |call| expire(call, TimeForm::AT_MILLISECONDS)),
        reading("ttl", |call| ttl(call, TimeForm::IN_SECONDS)),
        reading("pttl", |call| ttl(call, TimeForm::IN_MILLISECONDS)),
        reading("expiretime", |call| ttl(call, TimeForm::AT_SECONDS)),
        reading("pexpiretime", |call| ttl(call, TimeForm::AT_MILLISECONDS)),
        write("persist", 2, persist).flags(FAST).key(RW | UPDATE).event(Events::GENERIC, "persist"),
    ]
}

/// How a client gives or wants a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct TimeForm {
    unit_ms: i64,
    is_from_now: bool,
}

impl TimeForm {
    pub const IN_SECONDS: Self = Self { unit_ms: 1000, is_from_now: true };
    pub const IN_MILLISECONDS: Self = Self { unit_ms: 1, is_from_now: true };
    pub const AT_SECONDS: Self = Self { unit_ms: 1000, is_from_now: false };
    pub const AT_MILLISECONDS: Self = Self { unit_ms: 1, is_from_now: false };

    #[inline]
    pub fn of_option(keyword: &[u8]) -> Option<Self> {
        match keyword {
            b"EX" => Some(Self::IN_SECONDS),
            b"PX" => Some(Self::IN_MILLISECONDS),
            b"EXAT" => Some(Self::AT_SECONDS),
            b"PXAT" => Some(Self::AT_MILLISECONDS),
            _ => None,
        }
    }

    #[inline]
    fn origin_ms(self, call: &Call) -> i64 {
        if self.is_from_now { call.db.now_ms() as i64 } else { 0 }
    }

    /// For `SET` and its kin, which take only positive times.
    #[inline]
    pub fn positive_deadline_ms(self, time: &[u8], call: &Call) -> Outcome<u64> {
        match parse_integer(time).ok_or(CommandError::NOT_AN_INTEGER)? {
            time @ 1.. => Ok(self.deadline_ms(time, call)? as u64),
            _ => Err(invalid_time(call)),
        }
    }

    #[inline]
    fn deadline_ms(self, time: i64, call: &Call) -> Outcome<i64> {
        let deadline_ms = time.checked_mul(self.unit_ms).and_then(|time_ms| time_ms.checked_add(self.origin_ms(call)));
        deadline_ms.ok_or_else(|| invalid_time(call))
    }
}

fn invalid_time(call: &Call) -> CommandError {
    error!("invalid expire time in '{}' command", call.command.name)
}

/// `EXPIRE`, `PEXPIRE`, `EXPIREAT` and `PEXPIREAT key time [NX|XX|GT|LT]`
fn expire(call: &mut Call, form: TimeForm) -> Outcome {
    let (key, time) = (call.args.bytes()?, call.args.take());
    let (mut if_none, mut if_any, mut if_later, mut if_sooner) = (false, false, false, false);
    while let Some(option) = call.args.keyword() {
        match &*option {
            b"NX" => if_none = true,
            b"XX" => if_any = true,
            b"GT" => if_later = true,
            b"LT" => if_sooner = true,
            _ => return Err(error!("Unsupported option {}", excerpt(option.as_sent))),
        }
    }
    if if_none && (if_any || if_later || if_sooner) {
        return Err(error!("NX and XX, GT or LT options at the same time are not compatible"));
    }
    if if_later && if_sooner {
        return Err(error!("GT and LT options at the same time are not compatible"));
    }
    let new_ms = form.deadline_ms(time?, call)?.max(0) as u64;
    let is_allowed = call.db.entry(key).is_some_and(|entry| match entry.deadline_ms() {
        None => !if_any && !if_later,
        Some(old_ms) => !if_none && (!if_later || new_ms > old_ms) && (!if_sooner || new_ms < old_ms),
    });
    if is_allowed {
        call.set_deadline(key, new_ms);
    }
    call.reply.send(is_allowed)
}

/// `TTL`, `PTTL`, `EXPIRETIME` and `PEXPIRETIME key`
fn ttl(call: &mut Call, form: TimeForm) -> Outcome {
    let (origin_ms, unit_ms) = (form.origin_ms(call) as u64, form.unit_ms as u64);
    match call.db.inspect(call.args.bytes()?).map(Item::deadline_ms) {
        None => call.reply.send(-2i64),
        Some(None) => call.reply.send(-1i64),
        Some(Some(deadline_ms)) => call.reply.send((deadline_ms.saturating_sub(origin_ms) + unit_ms / 2) / unit_ms),
    }
}

/// `PERSIST key`
fn persist(call: &mut Call) -> Outcome {
    call.reply.send(call.db.persist(call.args.bytes()?))
}
