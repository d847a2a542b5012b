use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::*;
use crate::lzf;

type Model = VecDeque<Vec<u8>>;

fn limits(max_listpack_size: i32, compress_depth: u32) -> QuicklistLimits {
    QuicklistLimits { max_listpack_size, compress_depth }
}

fn filled(limits: QuicklistLimits, numbers: impl IntoIterator<Item = i64>) -> Quicklist {
    let mut list = Quicklist::new(limits);
    numbers.into_iter().for_each(|number| list.push(End::Back, Element::Integer(number)));
    list
}

fn node_lens(list: &Quicklist) -> Vec<usize> {
    list.nodes.iter().map(Node::len).collect()
}

fn visited(list: &Quicklist, indexes: Range<usize>, from: End, at_most: usize) -> Vec<Vec<u8>> {
    let mut texts = Vec::new();
    list.visit(indexes, from, |element| {
        texts.push(element.to_vec());
        if texts.len() == at_most { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    texts
}

/// Checks the contents, and every invariant that the module states.
fn check(list: &Quicklist, model: &Model) {
    assert_eq!((list.len(), list.is_empty()), (model.len(), model.is_empty()));
    assert!(*model == visited(list, 0..list.len(), End::Front, usize::MAX));
    assert_eq!(list.as_single_listpack().map(Listpack::len), (list.node_count() == 1).then_some(model.len()));
    for (position, node) in list.nodes.iter().enumerate() {
        let (len, bytes) = node.read(|listpack| (listpack.len(), listpack.as_bytes().len()));
        assert_eq!((node.len(), node.listpack_bytes()), (len, bytes));
        assert!(len == 1 || (len > 1 && list.limits.allows(len, bytes)), "node {position} has {len} in {bytes} bytes");

        let distance = position.min(list.node_count() - 1 - position);
        let is_deep = (1..=distance).contains(&(list.limits.compress_depth as usize));
        let compresses = is_deep && node.read(|listpack| lzf::compress(listpack.as_bytes()).is_some());
        assert_eq!(node.plain().is_none(), compresses, "node {position} of {}", list.node_count());
        assert!(distance == 0 || node.memory_bytes() <= size_class(bytes), "node {position} has room to spare");
    }
}

#[test]
fn limits_mean_what_the_directive_does() {
    let cases = [(-1, 4096), (-2, 8192), (-3, 16_384), (-4, 32_768), (-5, 65_536), (-6, 65_536), (i32::MIN, 65_536)];
    for (size, bytes) in cases {
        assert!(limits(size, 0).allows(100_000, bytes - 3) && !limits(size, 0).allows(1, bytes - 2), "{size}");
    }
    for (size, elements) in [(0, 1), (1, 1), (128, 128)] {
        let limits = limits(size, 0);
        assert!(limits.allows(elements, 8189) && !limits.allows(elements + 1, 10) && !limits.allows(1, 8190), "{size}");
    }
}

#[test]
fn a_large_element_gets_a_node_of_its_own() {
    let large = Element::Bytes(&[b'x'; 100_000]);
    let mut list = filled(limits(-2, 0), 0..6);
    list.insert(2, large);
    assert_eq!(node_lens(&list), [2, 1, 4]);
    list.replace(4, large);
    assert_eq!(node_lens(&list), [2, 1, 1, 1, 2]);
}

#[test]
fn small_neighbours_merge_after_removals_in_the_middle() {
    let mut list = filled(limits(4, 0), 0..16);
    list.remove_range(6..10);
    assert_eq!(node_lens(&list), [4, 4, 4]);

    let mut list = filled(limits(4, 0), (0..16).map(|number| number % 2));
    assert_eq!(list.remove_matching(b"1", End::Front, usize::MAX), 8);
    assert_eq!(node_lens(&list), [4, 4]);
}

#[test]
fn memory_follows_the_contents() {
    let payload_bytes = 100_000 * Listpack::encoded_bytes(Element::Integer(1 << 20));
    let mut list = filled(limits(-2, 0), [1 << 20; 100_000]);
    assert!((payload_bytes..payload_bytes * 102 / 100).contains(&list.memory_bytes()), "{}", list.memory_bytes());
    list.remove_range(1..list.len());
    assert!(list.memory_bytes() < 512, "{}", list.memory_bytes());

    let list = filled(limits(-2, 2), [1 << 20; 100_000]);
    assert_eq!(list.compressed_node_count(), list.node_count() - 4);
    assert!(list.memory_bytes() < payload_bytes / 8, "{}", list.memory_bytes());
}

/// Texts that often repeat: tiny, compressible or not, and around the size of a node.
fn text() -> impl Strategy<Value = Vec<u8>> {
    let noise = |length| {
        let mut bytes = vec![0; length];
        fastrand::Rng::with_seed(1).fill(&mut bytes);
        bytes
    };
    prop_oneof![
        3 => select(&["", "7", "-5000", "07"]).prop_map(Vec::from),
        6 => (b'a'..=b'b', select(&[40, 900])).prop_map(|(byte, length)| vec![byte; length]),
        1 => select(&[30, 2000, 4085, 4086, 9000]).prop_map(noise),
    ]
}

fn any_limits() -> impl Strategy<Value = QuicklistLimits> {
    (select(&[-2, -1, 0, 2, 3, 5, 128]), select(&[0, 1, 1, 2, 3, u32::MAX]))
        .prop_map(|(size, depth)| limits(size, depth))
}

#[derive(Clone, Debug)]
enum Step {
    Push(End, Vec<u8>),
    Pop(End),
    Insert(Index, Vec<u8>),
    Replace(Index, Vec<u8>),
    RemoveRange(Index, usize),
    RemoveMatching(Vec<u8>, End, usize),
    Visit(Index, usize, End, usize),
}

fn step() -> impl Strategy<Value = Step> {
    let (end, at) = (|| select(&[End::Front, End::Back]), any::<Index>);
    let count = || select(&[0, 1, 2, 3, 9, usize::MAX]);
    prop_oneof![
        6 => (end(), text()).prop_map(|(end, text)| Step::Push(end, text)),
        3 => end().prop_map(Step::Pop),
        6 => (at(), text()).prop_map(|(at, text)| Step::Insert(at, text)),
        3 => (at(), text()).prop_map(|(at, text)| Step::Replace(at, text)),
        1 => (at(), count()).prop_map(|(at, count)| Step::RemoveRange(at, count)),
        1 => (text(), end(), count()).prop_map(|(text, from, count)| Step::RemoveMatching(text, from, count)),
        2 => (at(), count(), end(), count()).prop_map(|(at, count, from, stop)| Step::Visit(at, count, from, stop)),
    ]
}

fn range_in(model: &Model, at: Index, count: usize) -> Range<usize> {
    let start = at.index(model.len() + 1);
    start..start.saturating_add(count).min(model.len())
}

fn in_order(indexes: Range<usize>, from: End) -> Vec<usize> {
    if from == End::Front { indexes.collect() } else { indexes.rev().collect() }
}

fn apply(step: Step, list: &mut Quicklist, model: &mut Model) {
    match step {
        Step::Push(end, text) => {
            list.push(end, Element::Bytes(&text));
            model.insert(if end == End::Front { 0 } else { model.len() }, text);
        }
        Step::Pop(end) => {
            let expected = if end == End::Front { model.pop_front() } else { model.pop_back() };
            assert!(list.pop(end, |element| element.to_vec()) == expected);
        }
        Step::Insert(at, text) => {
            let index = at.index(model.len() + 1);
            list.insert(index, Element::Bytes(&text));
            model.insert(index, text);
        }
        Step::Replace(..) if model.is_empty() => {}
        Step::Replace(at, text) => {
            let index = at.index(model.len());
            list.replace(index, Element::Bytes(&text));
            model[index] = text;
        }
        Step::RemoveRange(at, count) => {
            list.remove_range(range_in(model, at, count));
            model.drain(range_in(model, at, count));
        }
        Step::RemoveMatching(text, from, at_most) => {
            let matches = in_order(0..model.len(), from).into_iter().filter(|&index| model[index] == text);
            let doomed: Vec<_> = matches.take(at_most).collect();
            assert_eq!(list.remove_matching(&text, from, at_most), doomed.len());
            *model = (0..model.len()).filter(|index| !doomed.contains(index)).map(|kept| model[kept].clone()).collect();
        }
        Step::Visit(at, count, from, at_most) => {
            let (indexes, at_most) = (range_in(model, at, count), at_most.max(1));
            let expected = in_order(indexes.clone(), from).into_iter().take(at_most).map(|index| &model[index]);
            assert!(visited(list, indexes, from, at_most).iter().eq(expected));
        }
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(256))]

    #[test]
    fn matches_a_deque(limits in any_limits(), texts in vec(text(), 0..40), steps in vec(step(), 1..100)) {
        let mut listpack = Listpack::default();
        texts.iter().for_each(|text| listpack.push(&[Element::Bytes(text)]));
        let (mut list, mut model) = (Quicklist::from_listpack(listpack.view(), limits), Model::from(texts));
        check(&list, &model);
        for step in steps {
            apply(step, &mut list, &mut model);
            check(&list, &model);
        }
    }
}
