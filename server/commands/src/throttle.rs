//! Rate limits by the generic cell rate algorithm, with redis-cell's command and reply.
//!
//! Each unit that passes books one interval of the future, and no more than the limit's worth may be booked. The key
//! is a string of the Unix time in nanoseconds up to which that has been done, and expires then.

use keelkv_keyspace::NewDeadline;

use crate::prelude::*;

const SECOND_NS: u128 = 1_000_000_000;
const MILLISECOND_NS: u128 = 1_000_000;

pub fn commands() -> Vec<Command> {
    vec![write("cl.throttle", -5, throttle).flags(DENYOOM | FAST).key(RW | ACCESS | UPDATE)]
}

/// `CL.THROTTLE key max_burst count period [quantity]`
fn throttle(call: &mut Call) -> Outcome {
    if call.args.len() > 5 {
        return Err(call.wrong_arity());
    }
    let (key, now_ns) = (call.args.bytes()?, now_ns(call));
    let quota = Quota::take(&mut call.args, now_ns)?;
    let quantity = if call.args.is_empty() { 1 } else { take_at_least(&mut call.args, 0, "quantity")? };
    let until_ns = call.db.string(key)?.map_or(Some(0), Element::integer).ok_or(CommandError::NOT_AN_INTEGER)?;
    let verdict = quota.judge((until_ns.max(0) as u128).saturating_sub(now_ns), quantity);
    if verdict.is_allowed && quantity > 0 {
        book(call, key, now_ns + verdict.booked_ns);
    }
    // Rounded up, so that a client that waits so long is not too early.
    let seconds = |duration_ns: u128| duration_ns.div_ceil(SECOND_NS) as i64;
    call.reply.send_array([
        i64::from(!verdict.is_allowed),
        quota.limit as i64,
        quota.limit.saturating_sub(verdict.booked_ns.div_ceil(quota.interval_ns)) as i64,
        verdict.wait_ns.map_or(-1, seconds),
        seconds(verdict.booked_ns),
    ])
}

/// Finer than the keyspace's time, but within its millisecond, which stands still during a transaction.
fn now_ns(call: &Call) -> u128 {
    let start_us = call.db.now_ms() * 1000;
    u128::from(call.server.clock_us.clamp(start_us, start_us + 999)) * 1000
}

fn book(call: &mut Call, key: Bytes, until_ns: u128) {
    let (mut digits, deadline_ms) = (itoa::Buffer::new(), until_ns.div_ceil(MILLISECOND_NS) as u64);
    let value = digits.format(until_ns as u64).as_bytes();
    call.db.set_string(key, value, NewDeadline::AtMs(deadline_ms));
    call.notify(Events::STRING, "set", key);
    call.notify_always(Events::GENERIC, "expire", key);
    call.log_with_number(&[b"SET", key, value, b"PXAT"], deadline_ms);
}

/// Every number here fits in 63 bits, so no product of two overflows.
struct Quota {
    limit: u128,
    interval_ns: u128,
}

struct Verdict {
    is_allowed: bool,
    /// How far ahead time is booked afterwards.
    booked_ns: u128,
    /// Until the same request would pass. `None` if it has, or never can.
    wait_ns: Option<u128>,
}

impl Quota {
    /// `max_burst count period`
    fn take(args: &mut Arguments, now_ns: u128) -> Outcome<Self> {
        let limit = take_at_least(args, 0, "max_burst")? + 1;
        let (count, period_seconds) = (take_at_least(args, 1, "count")?, take_at_least(args, 1, "period")?);
        let interval_ns = period_seconds * SECOND_NS / count;
        if interval_ns == 0 {
            return Err(error!("the rate must be at most {SECOND_NS} a second"));
        }
        if i64::try_from(limit.saturating_mul(interval_ns).saturating_add(now_ns)).is_err() {
            return Err(error!("a whole burst would take too long to recover at this rate"));
        }
        Ok(Self { limit, interval_ns })
    }

    fn judge(&self, booked_ns: u128, quantity: u128) -> Verdict {
        let wanted_ns = booked_ns + quantity * self.interval_ns;
        match wanted_ns.saturating_sub(self.limit * self.interval_ns) {
            0 => Verdict { is_allowed: true, booked_ns: wanted_ns, wait_ns: None },
            excess_ns => {
                Verdict { is_allowed: false, booked_ns, wait_ns: (quantity <= self.limit).then_some(excess_ns) }
            }
        }
    }
}

fn take_at_least(args: &mut Arguments, least: i64, name: &str) -> Outcome<u128> {
    let number: i64 = args.take()?;
    if number >= least { Ok(number as u128) } else { Err(error!("{name} must be at least {least}")) }
}
