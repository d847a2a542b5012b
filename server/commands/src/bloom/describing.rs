//! What a filter says of itself.

use keelkv_encodings::Layer;

use super::existing;
use crate::prelude::*;

/// What RedisBloom adds to the bits for its `Size`. `MEMORY USAGE` has what a filter takes here.
const FILTER_OVERHEAD_BYTES: usize = 32;
const LAYER_OVERHEAD_BYTES: usize = 64;

/// `BF.INFO key [CAPACITY|SIZE|FILTERS|ITEMS|EXPANSION]`
pub fn info(call: &mut Call) -> Outcome {
    if call.args.len() > 2 {
        return Err(call.wrong_arity());
    }
    let bloom = existing(call.db.bloom(call.args.bytes()?)?)?;
    let layers = bloom.layers().len();
    let bytes = FILTER_OVERHEAD_BYTES + LAYER_OVERHEAD_BYTES * layers + bloom.bit_bytes();
    let fields = [
        ("CAPACITY", "Capacity", Some(bloom.capacity())),
        ("SIZE", "Size", Some(bytes as u64)),
        ("FILTERS", "Number of filters", Some(layers as u64)),
        ("ITEMS", "Number of items inserted", Some(bloom.items())),
        ("EXPANSION", "Expansion rate", bloom.expansion().map(u64::from)),
    ];
    let Some(wanted) = call.args.keyword() else {
        return call.reply.send_map(fields.map(|(_, label, value)| (Status(label), value)));
    };
    let field = fields.into_iter().find(|(keyword, ..)| keyword.as_bytes() == &*wanted);
    let (_, label, value) = field.ok_or(CommandError::coded("Invalid information value"))?;
    if call.reply.is_resp3() { call.reply.send_map([(Status(label), value)]) } else { call.reply.send_array([value]) }
}

/// `BF.DEBUG key`
pub fn debug(call: &mut Call) -> Outcome {
    let bloom = existing(call.db.bloom(call.args.bytes()?)?)?;
    call.reply.put((ArrayOf(1 + bloom.layers().len()), format!("size:{}", bloom.items())));
    bloom.layers().iter().try_for_each(|layer| call.reply.send(describe(layer)))
}

fn describe(layer: &Layer) -> String {
    let (header, bytes) = (layer.header(), layer.bytes().len());
    let (bits, hashes, capacity, items) = (header.modulus(), header.hashes, header.capacity, header.items);
    let ratio = six_digits(header.error_rate);
    format!("bytes:{bytes} bits:{bits} hashes:{hashes} hashwidth:64 capacity:{capacity} size:{items} ratio:{ratio}")
}

/// A number between 0 and 1, as C's `%g` spells it.
fn six_digits(number: f64) -> String {
    let trimmed = |digits: &str| digits.trim_end_matches('0').trim_end_matches('.').to_owned();
    let scientific = format!("{number:.5e}");
    let (digits, exponent) = scientific.split_once('e').expect("it has an exponent");
    match exponent.trim_start_matches('-').parse::<usize>().expect("an exponent is a number") {
        places @ ..=4 => trimmed(&format!("{number:.*}", places + 5)),
        places => format!("{}e-{places:02}", trimmed(digits)),
    }
}
