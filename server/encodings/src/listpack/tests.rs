use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::*;

fn packed(texts: &[Vec<u8>]) -> Listpack<Vec<u8>> {
    let mut listpack = Listpack::default();
    listpack.push(&elements(texts));
    listpack
}

fn elements(texts: &[Vec<u8>]) -> Vec<Element<'_>> {
    texts.iter().map(|text| Element::Bytes(text)).collect()
}

/// Checks that `text` is stored as exactly `entry`, and that every way of reading it agrees.
fn check_entry(text: &[u8], entry: &[u8]) {
    let listpack = packed(&[text.to_vec()]);
    let view = listpack.view();
    assert!(view.as_bytes() == [&[1, 0, 0, 0], entry].concat(), "{}", text[..text.len().min(20)].escape_ascii());
    assert_eq!(Listpack::encoded_bytes(Element::parse(text)), entry.len());
    assert_eq!(view.read(view.start()), (Element::Bytes(text), view.end()));
    assert_eq!((view.next(view.start()), view.previous(view.end())), (view.end(), view.start()));
    assert_eq!(view.find(text), Some(view.start()));
}

#[test]
fn integers_take_the_narrowest_encoding() {
    let cases: &[(i64, &[u8])] = &[
        (0, b"\x00\x01"),
        (127, b"\x7F\x01"),
        (128, b"\xC0\x80\x02"),
        (-1, b"\xDF\xFF\x02"),
        (4095, b"\xCF\xFF\x02"),
        (-4096, b"\xD0\x00\x02"),
        (4096, b"\xF1\x00\x10\x03"),
        (-4097, b"\xF1\xFF\xEF\x03"),
        (32_767, b"\xF1\xFF\x7F\x03"),
        (-32_768, b"\xF1\x00\x80\x03"),
        (32_768, b"\xF2\x00\x80\x00\x04"),
        (-32_769, b"\xF2\xFF\x7F\xFF\x04"),
        (8_388_607, b"\xF2\xFF\xFF\x7F\x04"),
        (-8_388_608, b"\xF2\x00\x00\x80\x04"),
        (8_388_608, b"\xF3\x00\x00\x80\x00\x05"),
        (-8_388_609, b"\xF3\xFF\xFF\x7F\xFF\x05"),
        (2_147_483_647, b"\xF3\xFF\xFF\xFF\x7F\x05"),
        (-2_147_483_648, b"\xF3\x00\x00\x00\x80\x05"),
        (2_147_483_648, b"\xF4\x00\x00\x00\x80\x00\x00\x00\x00\x09"),
        (-2_147_483_649, b"\xF4\xFF\xFF\xFF\x7F\xFF\xFF\xFF\xFF\x09"),
        (i64::MAX, b"\xF4\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x7F\x09"),
        (i64::MIN, b"\xF4\x00\x00\x00\x00\x00\x00\x00\x80\x09"),
    ];
    for (number, entry) in cases {
        check_entry(number.to_string().as_bytes(), entry);
    }
}

#[test]
fn heads_and_back_lengths_widen_where_the_format_says() {
    let cases: &[(usize, &[u8], &[u8])] = &[
        (0, b"\x80", b"\x01"),
        (63, b"\xBF", b"\x40"),
        (64, b"\xE0\x40", b"\x42"),
        (125, b"\xE0\x7D", b"\x7F"),
        (126, b"\xE0\x7E", b"\x01\x80"),
        (4095, b"\xEF\xFF", b"\x20\x81"),
        (4096, b"\xF0\x00\x10\x00\x00", b"\x20\x85"),
        (16_377, b"\xF0\xF9\x3F\x00\x00", b"\x7F\xFE"),
        (16_378, b"\xF0\xFA\x3F\x00\x00", b"\x00\xFF\xFF"),
        (2_097_145, b"\xF0\xF9\xFF\x1F\x00", b"\x7F\xFF\xFE"),
        (2_097_146, b"\xF0\xFA\xFF\x1F\x00", b"\x00\xFF\xFF\xFF"),
    ];
    for &(length, head, back_length) in cases {
        let text = vec![b'x'; length];
        check_entry(&text, &[head, &text, back_length].concat());
    }
}

#[test]
fn a_search_is_not_fooled_by_the_same_first_byte_and_ending() {
    let cases = [
        (b"a:name".to_vec(), b"b:name".to_vec()),
        ((1i64 << 40).to_string().into(), ((1i64 << 40) + 1).to_string().into()),
        (vec![b'x'; 101], vec![b'x'; 100]),
        (vec![b'x'; 100], vec![b'x'; 200]),
    ];
    for (stored, needle) in cases {
        assert_eq!(packed(&[stored]).view().find(&needle), None);
    }
}

#[test]
fn the_count_does_not_saturate_at_sixteen_bits() {
    assert_eq!(packed(&vec![Vec::new(); 70_000]).view().len(), 70_000);
}

/// Texts that often repeat, and that lie around every change of encoding.
fn text() -> impl Strategy<Value = Vec<u8>> {
    let integer = (select(&[0, 7, 12, 15, 23, 31, 63]), select(&[-1i128, 1]), -1..=1i128)
        .prop_map(|(bits, sign, nudge)| ((sign << bits) + nudge).to_string().into_bytes());
    let long = (select(&[63, 125, 4095, 16_377]), 0..=1usize).prop_map(|(length, nudge)| vec![b'x'; length + nudge]);
    let field = "[ab]:field:[ab]".prop_map(String::into_bytes);
    prop_oneof![3 => integer, 1 => long, 2 => field, 2 => vec(select(b"0-1\x80\xFF".to_vec()), 0..5)]
}

#[derive(Clone, Debug)]
enum Edit {
    Insert(Index, Vec<Vec<u8>>),
    Push(Vec<Vec<u8>>),
    Replace(Index, Vec<u8>),
    Remove(Index, usize),
    DropEvery(usize),
}

fn edit() -> impl Strategy<Value = Edit> {
    prop_oneof![
        3 => (any::<Index>(), vec(text(), 0..4)).prop_map(|(at, texts)| Edit::Insert(at, texts)),
        2 => vec(text(), 0..4).prop_map(Edit::Push),
        2 => (any::<Index>(), text()).prop_map(|(at, text)| Edit::Replace(at, text)),
        2 => (any::<Index>(), 0..4usize).prop_map(|(at, count)| Edit::Remove(at, count)),
        1 => (1..6usize).prop_map(Edit::DropEvery),
    ]
}

fn apply(edit: Edit, listpack: &mut Listpack<Vec<u8>>, model: &mut Vec<Vec<u8>>) {
    match edit {
        Edit::Insert(at, texts) => {
            let index = at.index(model.len() + 1);
            listpack.insert(listpack.view().offset_of(index), &elements(&texts));
            model.splice(index..index, texts);
        }
        Edit::Push(texts) => {
            listpack.push(&elements(&texts));
            model.extend(texts);
        }
        Edit::Replace(..) if model.is_empty() => {}
        Edit::Replace(at, text) => {
            let index = at.index(model.len());
            listpack.replace(listpack.view().offset_of(index), Element::parse(&text));
            model[index] = text;
        }
        Edit::Remove(at, count) => {
            let index = at.index(model.len() + 1);
            let count = count.min(model.len() - index);
            listpack.remove(listpack.view().offset_of(index), count);
            model.drain(index..index + count);
        }
        Edit::DropEvery(period) => {
            let keeps = || (1..).map(move |position| position % period != 0);
            let (mut for_listpack, mut for_model) = (keeps(), keeps());
            listpack.retain(|_| for_listpack.next().unwrap());
            model.retain(|_| for_model.next().unwrap());
        }
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(128))]

    #[test]
    fn edits_match_a_vector(edits in vec(edit(), 1..40)) {
        let (mut listpack, mut model) = (Listpack::default(), Vec::new());
        for edit in edits {
            apply(edit, &mut listpack, &mut model);
            let view = listpack.view();
            prop_assert_eq!((view.len(), view.is_empty()), (model.len(), model.is_empty()));
            prop_assert!(view.iter().eq(elements(&model)));
            prop_assert_eq!(view.as_bytes(), packed(&model).into_inner());
        }
    }

    #[test]
    fn reads_match_a_vector(texts in vec(text(), 0..30), bounds: [Index; 2]) {
        let (listpack, model) = (packed(&texts), elements(&texts));
        let view = listpack.view();
        for index in 0..=model.len() {
            prop_assert_eq!(view.get(index), model.get(index).copied());
        }
        let [one, other] = bounds.map(|bound| bound.index(model.len() + 1));
        let indexes = one.min(other)..one.max(other);
        prop_assert_eq!(view.range(indexes.clone()).len(), indexes.len());
        prop_assert!(view.range(indexes.clone()).eq(model[indexes.clone()].iter().copied()));
        prop_assert!(view.range(indexes.clone()).rev().eq(model[indexes].iter().rev().copied()));
    }

    #[test]
    fn pairs_match_a_vector(texts in vec([text(), text()], 0..10)) {
        let listpack = packed(texts.as_flattened());
        let model = texts.iter().map(|[key, value]| (Element::Bytes(key), Element::Bytes(value)));
        prop_assert_eq!(listpack.view().pairs().len(), texts.len());
        prop_assert!(listpack.view().pairs().eq(model.clone()));
        prop_assert!(listpack.view().pairs().rev().eq(model.rev()));
    }

    #[test]
    fn searches_match_a_vector(texts in vec(text(), 0..30), others in vec(text(), 10)) {
        let listpack = packed(&texts);
        let view = listpack.view();
        for needle in texts.iter().chain(&others) {
            let first = |stride| (0..texts.len()).step_by(stride).find(|&index| texts[index] == *needle);
            prop_assert_eq!(view.find(needle), first(1).map(|index| view.offset_of(index)));
            prop_assert_eq!(view.find_key(needle), first(2).map(|index| view.offset_of(index)));
        }
    }
}
