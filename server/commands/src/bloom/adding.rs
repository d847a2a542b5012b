//! Making filters, and adding items.
//!
//! A filter's creation is logged with its whole plan, since the defaults may be others when the log is replayed.

use keelkv_encodings::{Bloom, BloomError, BloomPlan, DoubleText, parse_double, parse_integer};

use super::{NOT_FOUND, not_created};
use crate::prelude::*;

/// `BF.RESERVE key error_rate capacity [EXPANSION expansion] [NONSCALING]`
pub fn reserve(call: &mut Call) -> Outcome {
    if call.args.len() > 6 {
        return Err(call.wrong_arity());
    }
    let key = call.args.bytes()?;
    let plan = take_reservation(&mut call.args, call.server.settings.bloom)?;
    let spare_bytes = call.server.spare_bytes(call.host);
    call.db.edit_bloom(key, |bloom| match bloom.exists() {
        true => Err(error!("item exists")),
        false => Bloom::new(plan, spare_bytes).map(|new| bloom.create(new)).map_err(not_created),
    })??;
    call.notify(Events::MODULE, "bf.reserve", key);
    log_with_plan(call, &call.words[..4], plan, &[]);
    call.reply.send(Okay)
}

fn take_reservation(args: &mut Arguments, defaults: BloomPlan) -> Outcome<BloomPlan> {
    let error_rate = parse_double(args.bytes()?).ok_or_else(|| error!("bad error rate"))?;
    if !is_error_rate(error_rate) {
        return Err(error!("(0 < error rate range < 1) "));
    }
    let capacity = parse_integer(args.bytes()?).ok_or_else(|| error!("bad capacity"))?;
    if capacity < 1 {
        return Err(error!("(capacity should be larger than 0)"));
    }
    // RedisBloom passes over words that it does not know.
    let options = args.rest();
    let position = |name: &str| options.iter().position(|word| word.eq_ignore_ascii_case(name.as_bytes()));
    let expansion = match (position("EXPANSION").map(|at| options.get(at + 1)), position("NONSCALING")) {
        (None, None) => defaults.expansion,
        (None, Some(_)) => None,
        (Some(None), _) => return Err(error!("no expansion")),
        (Some(_), Some(_)) => return Err(CommandError::coded("Nonscaling filters cannot expand")),
        (Some(Some(word)), None) => match parse_integer(word) {
            Some(..1) => return Err(error!("expansion should be greater or equal to 1")),
            number => Some(number.and_then(|number| number.try_into().ok()).ok_or_else(|| error!("bad expansion"))?),
        },
    };
    Ok(BloomPlan { error_rate, capacity: capacity as u64, expansion })
}

fn is_error_rate(number: f64) -> bool {
    number > 0.0 && number < 1.0
}

/// `BF.ADD key item`
pub fn add(call: &mut Call) -> Outcome {
    let (key, item, mut is_new) = (call.args.bytes()?, call.args.rest(), false);
    let refusal = add_items(call, key, Some(call.server.settings.bloom), item, |answer| is_new = answer)?;
    refusal.map_or(Ok(()), Err)?;
    call.reply.boolean(is_new);
    Ok(())
}

/// `BF.MADD key item [item ...]`
pub fn madd(call: &mut Call) -> Outcome {
    let (key, items) = (call.args.bytes()?, call.args.rest());
    add_several(call, key, Some(call.server.settings.bloom), items)
}

/// `BF.INSERT key [CAPACITY capacity] [ERROR rate] [EXPANSION expansion] [NOCREATE] [NONSCALING] ITEMS item [item ...]`
pub fn insert(call: &mut Call) -> Outcome {
    let (key, defaults) = (call.args.bytes()?, call.server.settings.bloom);
    let (mut error_rate, mut capacity) = (defaults.error_rate, defaults.capacity as i64);
    let (mut expansion, mut may_create, mut may_grow) = (defaults.expansion.map(i64::from), true, true);
    loop {
        let option = call.args.keyword().filter(|option| !call.args.is_empty() || !takes_more(option));
        match &*option.ok_or_else(|| call.wrong_arity())? {
            b"ITEMS" => break,
            b"ERROR" => error_rate = parse_double(call.args.bytes()?).ok_or(CommandError::coded("Bad error rate"))?,
            b"CAPACITY" => capacity = parse_integer(call.args.bytes()?).ok_or(CommandError::coded("Bad capacity"))?,
            b"EXPANSION" => {
                expansion = Some(parse_integer(call.args.bytes()?).ok_or(CommandError::coded("Bad expansion"))?)
            }
            b"NOCREATE" => may_create = false,
            b"NONSCALING" => may_grow = false,
            _ => return Err(CommandError::coded("Unknown argument received")),
        }
    }
    if !is_error_rate(error_rate) || capacity < 1 || expansion.is_some_and(|n| !(1..=u32::MAX.into()).contains(&n)) {
        return Err(CommandError::coded("Bad argument received"));
    }
    let expansion = expansion.filter(|_| may_grow).map(|expansion| expansion as u32);
    let (plan, items) = (BloomPlan { error_rate, capacity: capacity as u64, expansion }, call.args.rest());
    add_several(call, key, may_create.then_some(plan), items)
}

fn takes_more(option: &[u8]) -> bool {
    matches!(option, b"ITEMS" | b"ERROR" | b"CAPACITY" | b"EXPANSION")
}

/// Replies for each item, up to the first that is refused.
fn add_several(call: &mut Call, key: Bytes, plan: Option<BloomPlan>, items: &[Bytes]) -> Outcome {
    let mut answers = Vec::with_capacity(items.len());
    let refusal = add_items(call, key, plan, items, |is_new| answers.push(is_new))?;
    call.reply.begin_array(answers.len() + usize::from(refusal.is_some()));
    answers.into_iter().for_each(|is_new| call.reply.boolean(is_new));
    if let Some(error) = refusal {
        call.server.stats.count_error(&error);
        call.reply.error(&error.0);
    }
    Ok(())
}

/// Makes the filter if there is none but a `plan`. Tells `answer` whether each item is new, until one is refused, and
/// then returns why.
fn add_items(
    call: &mut Call,
    key: Bytes,
    plan: Option<BloomPlan>,
    items: &[Bytes],
    mut answer: impl FnMut(bool),
) -> Outcome<Option<CommandError>> {
    let mut spare_bytes = call.server.spare_bytes(call.host);
    let (mut used_plan, mut answered, mut has_added) = (None, 0, false);
    let outcome = call.db.edit_bloom(key, |bloom| -> Outcome<Result<(), BloomError>> {
        if !bloom.exists() {
            let new = Bloom::new(*used_plan.insert(plan.ok_or(NOT_FOUND)?), spare_bytes).map_err(not_created)?;
            spare_bytes -= new.bit_bytes();
            bloom.create(new);
        }
        Ok(items.iter().try_for_each(|item| {
            let is_new = bloom.insert(item, &mut spare_bytes)?;
            (answered, has_added) = (answered + 1, has_added || is_new);
            answer(is_new);
            Ok(())
        }))
    })??;
    call.notify(Events::MODULE, "bf.add", key);
    // A replay may have the room that was lacking now, so it must not be given the items that were refused.
    match used_plan {
        Some(plan) => log_creation(call, key, plan, &items[..answered]),
        None if has_added && outcome.is_err() => call.log_as(&[&[&b"BF.MADD"[..], key], &items[..answered]].concat()),
        None => {}
    }
    Ok(outcome.err().map(|error| match error {
        BloomError::Full => error!("non scaling filter is full"),
        BloomError::NoRoom => CommandError::OUT_OF_MEMORY,
        _ => error!("problem inserting into filter"),
    }))
}

fn log_creation(call: &mut Call, key: Bytes, plan: BloomPlan, items: &[Bytes]) {
    if call.is_logging() {
        let (error_rate, capacity) = (DoubleText::new(plan.error_rate), plan.capacity.to_string());
        let start: &[Bytes] = &[b"BF.INSERT", key, b"ERROR", &error_rate, b"CAPACITY", capacity.as_bytes()];
        log_with_plan(call, start, plan, &[&[&b"ITEMS"[..]], items].concat());
    }
}

/// Logs `start`, how the filter grows, and `end`.
fn log_with_plan(call: &mut Call, start: &[Bytes], plan: BloomPlan, end: &[Bytes]) {
    let expansion = plan.expansion.map(|expansion| expansion.to_string());
    let growth: &[Bytes] = match &expansion {
        Some(expansion) => &[b"EXPANSION", expansion.as_bytes()],
        None => &[b"NONSCALING"],
    };
    call.log_as(&[start, growth, end].concat());
}
