//! `SORT`, with its lookups of other keys.

use std::cmp::Ordering;
use std::ops::Range;
use std::rc::Rc;

use ahash::AHashMap;
use keelkv_encodings::{End, hash_slot, parse_double};
use keelkv_keyspace::{Db, WrongType};

use crate::Link;
use crate::cluster::slot_of_pattern;
use crate::prelude::*;

pub fn commands() -> Vec<Command> {
    // `BY` and `GET` read keys that no client can know in advance.
    let looked_up = Keys::Found(|_| None);
    vec![
        write("sort", -2, |call| sort(call, true))
            .flags(DENYOOM)
            .categories(DANGEROUS)
            .key(RO | ACCESS)
            .keys(looked_up, RO | ACCESS)
            .keys(Keys::Found(find_destination), OW | UPDATE),
        read("sort_ro", -2, |call| sort(call, false))
            .categories(DANGEROUS)
            .key(RO | ACCESS)
            .keys(looked_up, RO | ACCESS),
    ]
}

#[derive(Default)]
struct Options<'a> {
    by: Option<Bytes<'a>>,
    /// An offset and a count.
    limit: Option<(i64, i64)>,
    gets: Vec<Bytes<'a>>,
    is_descending: bool,
    is_alphabetic: bool,
    /// The destination, and how many arguments follow it.
    store: Option<(Bytes<'a>, usize)>,
}

impl<'a> Options<'a> {
    fn take(args: &mut Arguments<'a>, may_store: bool) -> Outcome<Self> {
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            match &*option {
                b"ASC" => options.is_descending = false,
                b"DESC" => options.is_descending = true,
                b"ALPHA" => options.is_alphabetic = true,
                b"LIMIT" if args.len() >= 2 => options.limit = Some(args.take()?),
                b"BY" => options.by = Some(args.bytes()?),
                b"GET" => options.gets.push(args.bytes()?),
                b"STORE" if may_store => options.store = Some((args.bytes()?, args.len())),
                _ => return Err(CommandError::SYNTAX),
            }
        }
        Ok(options)
    }

    fn window(&self, length: usize) -> Range<usize> {
        let (offset, count) = self.limit.unwrap_or((0, -1));
        let start = (offset.max(0) as usize).min(length);
        start..usize::try_from(count).map_or(length, |count| (start + count).min(length))
    }
}

fn find_destination(words: &[&[u8]]) -> Option<usize> {
    let (_, following) = Options::take(&mut Arguments(words.get(2..)?), true).ok()?.store?;
    Some(words.len() - 1 - following)
}

/// `SORT key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC|DESC] [ALPHA] [STORE destination]`
fn sort(call: &mut Call, may_store: bool) -> Outcome {
    let (key, mut options) = (call.args.bytes()?, Options::take(&mut call.args, may_store)?);
    check_lookups(call, &options)?;
    check_slots(call, key, &options)?;
    let value = call.db.read(key);
    let mut elements = elements_of(value)?;
    // A pattern with no star names one key for every element, which is how a client asks for no sorting.
    let mut keeps_order = options.by.is_some_and(|pattern| !pattern.contains(&b'*'));
    let is_set = matches!(value, Some(Value::Set(_)));
    if keeps_order && is_set && (options.store.is_some() || call.server.scripts.is_running()) {
        // A set has no order of its own, and what is stored or what a script sees must not depend on its hash function.
        (keeps_order, options.by, options.is_alphabetic) = (false, None, true);
    }
    if !keeps_order {
        let is_replayed = call.is_replayed();
        elements = sorted(&mut call.db, elements, &options, is_replayed)?;
    } else if options.is_descending && !is_set {
        elements.reverse();
    }

    let elements = &elements[options.window(elements.len())];
    let gets = if options.gets.is_empty() { &[&b"#"[..]] } else { &options.gets[..] };
    let count = elements.len() * gets.len();
    let cells = elements.iter().flat_map(|element| gets.iter().map(move |pattern| (pattern, element)));
    let Some((destination, _)) = options.store else {
        call.reply.begin_array(count);
        for (pattern, element) in cells {
            call.reply.put(look_up(&mut call.db, pattern, element));
            if call.reply.has_overflowed() {
                break;
            }
        }
        return Ok(());
    };
    let (mut values, mut spare_bytes) = (Vec::new(), call.server.spare_bytes(call.host));
    for (pattern, element) in cells {
        let value = look_up(&mut call.db, pattern, element).unwrap_or_default();
        // It is held twice: here, and then in the list.
        let bytes = size_of_val(&value) + 2 * value.len();
        spare_bytes = spare_bytes.checked_sub(bytes).ok_or(CommandError::OUT_OF_MEMORY)?;
        values.push(value);
    }
    // A replay would see the fields that have expired but are still to be removed.
    let may_miss_fields =
        call.db.has_field_deadlines() && call.words.iter().any(|word| word.windows(2).any(|pair| pair == b"->"));
    let list = call.db.build_list(destination, |list| values.iter().for_each(|value| list.push(End::Back, value)));
    call.db.put(list);
    call.notify_stored(Events::LIST, "sortstore", destination);
    // Redis does not break ties between equal texts, so it could store another list from the same request.
    let may_have_ties = options.by.is_some() && options.is_alphabetic && !keeps_order && count > 0;
    if (may_have_ties || may_miss_fields) && call.is_logging() {
        call.log_as(&[b"DEL", destination]);
        if count > 0 {
            call.log_as(
                &[b"RPUSH", destination].into_iter().chain(values.iter().map(Vec::as_slice)).collect::<Vec<_>>(),
            );
        }
    }
    call.reply.send(count)
}

/// No key pattern can be checked against keys that depend on the data.
fn check_lookups(call: &Call, options: &Options) -> Outcome {
    let option = match options.by {
        Some(pattern) if pattern.contains(&b'*') => "BY",
        _ if !options.gets.is_empty() => "GET",
        _ => return Ok(()),
    };
    let selection = call.server.selection(call.session);
    match call.session.import.is_some() || call.session.account.reads_every_key(call.command, call.words, selection) {
        true => Ok(()),
        false => Err(error!("{option} option of SORT denied due to insufficient ACL permissions.")),
    }
}

/// In a cluster, a lookup must stay in the slot of the key that is sorted.
fn check_slots(call: &Call, key: &[u8], options: &Options) -> Outcome {
    let by = options.by.filter(|pattern| pattern.contains(&b'*')).map(|pattern| ("BY", pattern));
    let gets = options.gets.iter().filter(|&&pattern| pattern != b"#").map(|&pattern| ("GET", pattern));
    let mut lookups = by
        .into_iter()
        .chain(gets)
        .filter(|_| call.is_clustered() && !call.server.is_loading && call.session.link != Link::Primary);
    match lookups.find(|(_, pattern)| slot_of_pattern(pattern) != Some(hash_slot(key))) {
        Some((option, _)) => Err(error!(
            "{option} option of SORT denied in Cluster mode when keys formed by the pattern may be in different slots."
        )),
        None => Ok(()),
    }
}

fn elements_of(value: Option<Value>) -> Result<Vec<Vec<u8>>, WrongType> {
    let mut elements = Vec::new();
    match value {
        None => {}
        Some(Value::List(list)) => list.for_each(0..list.len(), End::Front, |element| elements.push(element.to_vec())),
        Some(Value::Set(set)) => elements.extend(set.iter().map(Element::to_vec)),
        Some(Value::SortedSet(set)) => elements.extend(set.iter().map(|(member, _)| member.to_vec())),
        Some(_) => return Err(WrongType),
    }
    Ok(elements)
}

/// What an element is sorted by. Ties go to the element itself.
#[derive(PartialEq, PartialOrd)]
enum Weight {
    Number(f64),
    Text(Option<Rc<[u8]>>),
}

fn sorted(db: &mut Db, elements: Vec<Vec<u8>>, options: &Options, is_replayed: bool) -> Outcome<Vec<Vec<u8>>> {
    let mut weighed = Vec::with_capacity(elements.len());
    let mut long_texts = AHashMap::new();
    for element in elements {
        let weight = match (options.by, options.is_alphabetic) {
            (None, true) => Weight::Text(None),
            (None, false) => number(&element, is_replayed)?,
            (Some(pattern), true) => Weight::Text(shared_text(db, pattern, &element, &mut long_texts)),
            (Some(pattern), false) => number(&look_up(db, pattern, &element).unwrap_or_default(), is_replayed)?,
        };
        weighed.push((weight, element));
    }
    weighed.sort_unstable_by(|left, right| left.partial_cmp(right).unwrap_or(Ordering::Equal));
    if options.is_descending {
        weighed.reverse();
    }
    Ok(weighed.into_iter().map(|(_, element)| element).collect())
}

/// A list can name one key any number of times, so a long text is copied only once.
fn shared_text(
    db: &mut Db,
    pattern: &[u8],
    element: &[u8],
    long_texts: &mut AHashMap<Vec<u8>, Rc<[u8]>>,
) -> Option<Rc<[u8]>> {
    const MOST_COPIED_BYTES: usize = 128;
    if let Some(text) = long_texts.get(element) {
        return Some(Rc::clone(text));
    }
    let text = Rc::<[u8]>::from(look_up(db, pattern, element)?);
    if text.len() > MOST_COPIED_BYTES {
        long_texts.insert(element.to_vec(), Rc::clone(&text));
    }
    Some(text)
}

fn number(text: &[u8], is_replayed: bool) -> Outcome<Weight> {
    // Valkey refuses a zero byte, but Redis ends the number there, and what it has logged must not fail.
    let text = if is_replayed { text.split(|&byte| byte == 0).next().unwrap_or_default() } else { text };
    let number = if text.is_empty() { Some(0.0) } else { parse_double(text.trim_ascii_start()) };
    number.map(Weight::Number).ok_or_else(|| error!("One or more scores can't be converted into double"))
}

/// What `#`, `prefix*suffix` or `prefix*suffix->field` stands for, with `element` in place of the star.
fn look_up(db: &mut Db, pattern: &[u8], element: &[u8]) -> Option<Vec<u8>> {
    if pattern == b"#" {
        return Some(element.to_vec());
    }
    let star = pattern.iter().position(|&byte| byte == b'*')?;
    let (prefix, suffix) = (&pattern[..star], &pattern[star + 1..]);
    let found = match suffix.windows(2).position(|pair| pair == b"->").filter(|arrow| arrow + 2 < suffix.len()) {
        Some(arrow) => db.hash(&[prefix, element, &suffix[..arrow]].concat()).ok()?.get(&suffix[arrow + 2..]),
        None => db.string(&[prefix, element, suffix].concat()).ok()?,
    };
    found.map(Element::to_vec)
}
