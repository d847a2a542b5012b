//! A small hash that has deadlines: a listpack of | field | value | deadline, or 0 for none | for each field.

use keelkv_encodings::{Element, Listpack, ListpackWriter};

use super::hash::Field;

type Triples<'a> = Listpack<&'a [u8]>;

#[inline]
pub(super) fn pack_deadline(deadline_ms: Option<u64>) -> Element<'static> {
    Element::Integer(deadline_ms.map_or(0, |deadline_ms| deadline_ms.clamp(1, i64::MAX as u64) as i64))
}

/// The field at `offset`, and the offset of the next.
#[inline]
pub(super) fn read(triples: Triples<'_>, offset: usize) -> (Field<'_>, usize) {
    let (name, offset) = triples.read(offset);
    let (value, offset) = triples.read(offset);
    let (deadline, next) = triples.read(offset);
    let deadline_ms = deadline.integer().filter(|&number| number > 0).map(|number| number as u64);
    (Field { name, value, deadline_ms }, next)
}

pub(super) fn fields(triples: Triples<'_>) -> impl ExactSizeIterator<Item = Field<'_>> {
    let mut offset = triples.start();
    (0..triples.len() / 3).map(move |_| {
        let field;
        (field, offset) = read(triples, offset);
        field
    })
}

pub(super) fn pack<'a>(fields: impl Iterator<Item = Field<'a>>, has_deadlines: bool) -> ListpackWriter {
    let mut listpack = ListpackWriter::default();
    for field in fields {
        listpack.push(field.name);
        listpack.push(field.value);
        if has_deadlines {
            listpack.push(pack_deadline(field.deadline_ms));
        }
    }
    listpack
}
