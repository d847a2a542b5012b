use std::collections::BTreeMap;

use proptest::prelude::*;

use super::*;
use crate::End;

type Fields = Vec<[Vec<u8>; 2]>;

fn random_text() -> Vec<u8> {
    match fastrand::u8(..10) {
        0 => vec![b'x'; fastrand::choice([0, 63, 64, 200, 5000]).unwrap()],
        1..4 => (fastrand::i64(..) >> fastrand::u8(..64)).to_string().into_bytes(),
        _ => vec![fastrand::choice(*b"ab7").unwrap()],
    }
}

fn append_at_random(log: &mut StreamLog, limits: NodeLimits) -> (StreamId, Fields) {
    let last = log.counters().last_id;
    let id = match fastrand::u8(..4) {
        0 => StreamId { ms: last.ms + fastrand::u64(1..500), sequence: fastrand::u64(..) >> fastrand::u8(..64) },
        _ => last.next().unwrap(),
    };
    let name = |index: u8| if fastrand::u8(..8) == 0 { random_text() } else { vec![b'0' + index] };
    let fields: Fields = (0..fastrand::u8(1..3)).map(|index| [name(index), random_text()]).collect();
    let borrowed: Vec<[&[u8]; 2]> = fields.iter().map(|[name, value]| [&name[..], &value[..]]).collect();
    log.append(id, &borrowed, limits);
    (id, fields)
}

fn owned(entry: StreamEntry) -> (StreamId, Fields) {
    (entry.id, entry.fields().map(|field| field.map(|text| text.to_vec())).collect())
}

/// What lies between the header and the terminator of the node's listpack.
fn elements_of(node: &StreamNode) -> Vec<u8> {
    let mut listpack = Vec::new();
    node.write_listpack(&mut listpack);
    assert_eq!(listpack[..4], (listpack.len() as u32).to_le_bytes());
    listpack[6..listpack.len() - 1].to_vec()
}

fn reloaded(log: &StreamLog) -> StreamLog {
    let mut copy = StreamLog::default();
    log.nodes().for_each(|node| assert!(copy.push_node(StreamNode::adopt(node.base(), &elements_of(node)).unwrap())));
    assert!(copy.set_counters(log.counters()));
    copy
}

fn near(model: &BTreeMap<StreamId, Fields>) -> StreamId {
    let id = model.keys().nth(fastrand::usize(..=model.len())).copied().unwrap_or_default();
    fastrand::choice([id.previous(), Some(id), Some(id), id.next()]).unwrap().unwrap_or_default()
}

proptest! {
    #![proptest_config(crate::testing::seeded(32))]

    #[test]
    fn a_log_behaves_as_an_ordered_map(seed: u64, entries in 0..8usize, bytes in 0..300usize) {
        fastrand::seed(seed);
        let (mut log, mut model) = (StreamLog::default(), BTreeMap::new());
        for _ in 0..300 {
            let (id, before) = (near(&model), model.len() as u64);
            let retention = if fastrand::bool() { Retention::From(id) } else { Retention::Newest(fastrand::u64(..40)) };
            let unwanted = match retention {
                Retention::From(id) => model.range(..id).count() as u64,
                Retention::Newest(count) => before.saturating_sub(count),
            };
            let mut trimmed = 0;
            match fastrand::u8(..40) {
                0 => {
                    trimmed = log.trim(retention);
                    prop_assert_eq!(trimmed, unwanted);
                }
                1 => {
                    trimmed = log.trim_nodes(retention, 10);
                    prop_assert!(trimmed <= unwanted.min(10));
                }
                2 => log = reloaded(&log),
                3..12 => prop_assert_eq!(log.delete(id), model.remove(&id).is_some()),
                _ => model.extend([append_at_random(&mut log, NodeLimits { bytes, entries })]),
            }
            (0..trimmed).for_each(|_| _ = model.pop_first());

            let ids = near(&model)..=near(&model);
            let mut expected: Vec<_> = model.clone().into_iter().filter(|(id, _)| ids.contains(id)).collect();
            prop_assert_eq!(&log.range(ids.clone(), End::Front).map(owned).collect::<Vec<_>>(), &expected);
            expected.reverse();
            prop_assert_eq!(log.range(ids, End::Back).map(owned).collect::<Vec<_>>(), expected);
            prop_assert_eq!(log.get(id).map(|entry| owned(entry).1), model.get(&id).cloned());
            prop_assert_eq!(log.after(id).count(), model.keys().filter(|&&other| other > id).count());
            prop_assert_eq!(log.len(), model.len() as u64);
        }
    }

    #[test]
    fn a_damaged_node_is_refused_or_is_whole(seed: u64) {
        fastrand::seed(seed);
        let mut log = StreamLog::default();
        let ids: Vec<_> = (0..5).map(|_| append_at_random(&mut log, NodeLimits { bytes: 0, entries: 0 }).0).collect();
        log.delete(fastrand::choice(&ids).copied().unwrap());
        let whole = elements_of(log.nodes().next().unwrap());
        for _ in 0..500 {
            let mut elements = whole[..whole.len() - fastrand::choice([0, 0, 0, 1, 2]).unwrap()].to_vec();
            let index = fastrand::usize(..elements.len());
            elements[index] ^= 1 << fastrand::u8(..8);
            let mut loaded = StreamLog::default();
            if StreamNode::adopt(ids[0], &elements).is_some_and(|node| loaded.push_node(node)) {
                let forward: Vec<_> = loaded.iter().map(owned).collect();
                prop_assert_eq!(forward.len() as u64, loaded.len());
                prop_assert!(forward.is_sorted_by(|earlier, later| earlier.0 < later.0));
                let backward = loaded.range(StreamId::ZERO..=StreamId::MAX, End::Back).map(owned);
                prop_assert!(backward.eq(forward.into_iter().rev()));
            }
        }
    }

    #[test]
    fn each_pending_entry_has_one_consumer(seed: u64) {
        fastrand::seed(seed);
        let (mut group, mut model) = (Group::new(StreamId::ZERO, None), BTreeMap::new());
        for count in 0..300 {
            let (id, name) = (StreamId::from(fastrand::u128(..30)), [fastrand::u8(..4)]);
            match fastrand::u8(..20) {
                0 => {
                    let removed = model.extract_if(.., |_, (owner, _)| *owner == name).count();
                    prop_assert_eq!(group.remove_consumer(&name), removed);
                }
                1..6 => prop_assert_eq!(group.acknowledge(id), model.remove(&id).is_some()),
                _ => {
                    group.meet(&name, 0);
                    group.assign(id, &name, Delivery { time_ms: 0, count });
                    model.insert(id, (name, Delivery { time_ms: 0, count }));
                }
            }
            let expected = || model.iter().map(|(&id, (name, delivery))| (id, &name[..], *delivery));
            prop_assert!(group.pending_from(StreamId::ZERO).eq(expected()));
            for consumer in group.consumers() {
                let its_own = expected().filter(|pending| pending.1 == consumer.name());
                prop_assert!(group.pending_of(consumer, StreamId::ZERO).eq(its_own));
            }
        }
    }
}
