//! Setting and reading keys' deadlines.

use keelkv_encodings::parse_integer;
use keelkv_keyspace::NewDeadline;

use crate::error::excerpt;
use crate::prelude::*;

/// Import mode stores deadlines that have passed, and in files and payloads 0 stands for none.
const EARLIEST_MS: i64 = 1;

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

    /// For a hash's fields, which take zero too.
    pub fn field_deadline_ms(self, time: &[u8], call: &Call) -> Outcome<u64> {
        match parse_integer(time).ok_or(CommandError::NOT_AN_INTEGER)? {
            time @ 0.. => Ok(self.deadline_ms(time, call)?.max(EARLIEST_MS) as u64),
            _ => Err(invalid_time(call)),
        }
    }

    /// A deadline in this form, to the nearest unit.
    #[inline]
    pub fn express(self, deadline_ms: u64, now_ms: u64) -> u64 {
        let (origin_ms, unit_ms) = (if self.is_from_now { now_ms } else { 0 }, self.unit_ms as u64);
        (deadline_ms.saturating_sub(origin_ms) + unit_ms / 2) / unit_ms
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

/// An option of `SET`, `GETEX` and their kin about the deadline.
#[derive(Clone, Copy)]
pub(crate) enum Expiry<'a> {
    Keep,
    Persist,
    At(TimeForm, Bytes<'a>),
}

impl<'a> Expiry<'a> {
    /// Reads the option named `keyword`, which may repeat an `earlier` one but not contradict it.
    #[inline]
    pub fn take(keyword: &[u8], args: &mut Arguments<'a>, earlier: Option<Self>) -> Outcome<Self> {
        let expiry = match keyword {
            b"KEEPTTL" => Self::Keep,
            b"PERSIST" => Self::Persist,
            _ => Self::At(TimeForm::of_option(keyword).ok_or(CommandError::SYNTAX)?, args.bytes()?),
        };
        match (earlier, expiry) {
            (None, _) | (Some(Self::Keep), Self::Keep) | (Some(Self::Persist), Self::Persist) => Ok(expiry),
            (Some(Self::At(earlier, _)), Self::At(form, _)) if earlier == form => Ok(expiry),
            _ => Err(CommandError::SYNTAX),
        }
    }

    #[inline]
    pub fn deadline(self, call: &Call) -> Outcome<NewDeadline> {
        match self {
            Self::Keep => Ok(NewDeadline::Keep),
            Self::Persist => Ok(NewDeadline::Never),
            Self::At(form, time) => form.positive_deadline_ms(time, call).map(NewDeadline::AtMs),
        }
    }
}

/// `[NX|XX|GT|LT]`: which deadlines may be replaced.
#[derive(Clone, Copy, Default)]
pub(crate) struct Condition {
    if_none: bool,
    if_any: bool,
    if_later: bool,
    if_sooner: bool,
}

impl Condition {
    #[inline]
    pub fn take(options: &mut Arguments) -> Outcome<Self> {
        let mut condition = Self::default();
        while let Some(option) = options.keyword() {
            match &*option {
                b"NX" => condition.if_none = true,
                b"XX" => condition.if_any = true,
                b"GT" => condition.if_later = true,
                b"LT" => condition.if_sooner = true,
                _ => return Err(error!("Unsupported option {}", excerpt(option.as_sent))),
            }
        }
        if condition.if_none && (condition.if_any || condition.if_later || condition.if_sooner) {
            return Err(error!("NX and XX, GT or LT options at the same time are not compatible"));
        }
        if condition.if_later && condition.if_sooner {
            return Err(error!("GT and LT options at the same time are not compatible"));
        }
        Ok(condition)
    }

    #[inline]
    pub fn allows(self, old_ms: Option<u64>, new_ms: u64) -> bool {
        match old_ms {
            None => !self.if_any && !self.if_later,
            Some(old_ms) => {
                !self.if_none && (!self.if_later || new_ms > old_ms) && (!self.if_sooner || new_ms < old_ms)
            }
        }
    }
}

/// `EXPIRE`, `PEXPIRE`, `EXPIREAT` and `PEXPIREAT key time [NX|XX|GT|LT]`
fn expire(call: &mut Call, form: TimeForm) -> Outcome {
    let (key, time) = (call.args.bytes()?, call.args.take());
    let condition = Condition::take(&mut call.args)?;
    let new_ms = form.deadline_ms(time?, call)?.max(EARLIEST_MS) as u64;
    let is_allowed = call.db.entry(key).is_some_and(|entry| condition.allows(entry.deadline_ms(), new_ms));
    if is_allowed {
        call.set_deadline(key, new_ms);
    }
    call.reply.send(is_allowed)
}

/// `TTL`, `PTTL`, `EXPIRETIME` and `PEXPIRETIME key`
fn ttl(call: &mut Call, form: TimeForm) -> Outcome {
    match call.db.inspect(call.args.bytes()?).map(Item::deadline_ms) {
        None => call.reply.send(-2i64),
        Some(None) => call.reply.send(-1i64),
        Some(Some(deadline_ms)) => call.reply.send(form.express(deadline_ms, call.db.now_ms())),
    }
}

/// `PERSIST key`
fn persist(call: &mut Call) -> Outcome {
    call.reply.send(call.db.persist(call.args.bytes()?))
}
