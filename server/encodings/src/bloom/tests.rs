use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

const PLENTY_BYTES: usize = 1 << 20;

/// With what has been put in it.
fn random_filter() -> (Bloom, Vec<Vec<u8>>) {
    let error_rate = 0.9f64.powi(fastrand::i32(1..200));
    let plan = BloomPlan { error_rate, capacity: fastrand::u64(1..100), expansion: Some(fastrand::u32(1..5)) };
    let mut bloom = Bloom::new(plan, PLENTY_BYTES).unwrap();
    let item = |_| (0..fastrand::usize(..20)).map(|_| fastrand::u8(..)).collect();
    let items: Vec<Vec<u8>> = (0..fastrand::usize(..200)).map(item).collect();
    for item in &items {
        let (was_there, count) = (bloom.contains(item), bloom.items());
        assert_eq!(bloom.insert(item, &mut { PLENTY_BYTES }), Ok(!was_there));
        assert_eq!(bloom.items(), count + u64::from(!was_there));
    }
    (bloom, items)
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn forgets_nothing_and_overfills_no_layer(seed: u64) {
        fastrand::seed(seed);
        let (bloom, items) = random_filter();
        prop_assert!(items.iter().all(|item| bloom.contains(item)));
        prop_assert!(bloom.layers().iter().all(|layer| layer.header().items <= layer.header().capacity));
    }

    #[test]
    fn its_chunks_make_the_same_filter(seed: u64) {
        fastrand::seed(seed);
        let (bloom, _) = random_filter();
        let mut copy = Bloom::from_header(&bloom.header(), PLENTY_BYTES).unwrap();
        bloom.chunks().for_each(|(cursor, chunk)| copy.load_chunk(cursor, chunk).unwrap());
        prop_assert_eq!(copy, bloom);
    }

    #[test]
    fn a_damaged_header_is_refused_or_gives_a_working_filter(seed: u64) {
        fastrand::seed(seed);
        let sound = random_filter().0.header();
        for _ in 0..50 {
            let mut header = sound.clone();
            header[fastrand::usize(..sound.len())] = fastrand::u8(..);
            let Ok(mut bloom) = Bloom::from_header(&header, PLENTY_BYTES) else { continue };
            prop_assert_eq!(bloom.header(), header);
            for item in (0..20u32).map(u32::to_le_bytes) {
                let outcome = bloom.insert(&item, &mut { PLENTY_BYTES });
                prop_assert!(outcome.is_err() || bloom.contains(&item));
            }
        }
    }
}

/// Inserts until that fails, and returns why.
fn fill(bloom: &mut Bloom, mut spare_bytes: usize) -> BloomError {
    (0..u32::MAX).find_map(|item| bloom.insert(&item.to_le_bytes(), &mut spare_bytes).err()).unwrap()
}

#[test]
fn growth_stops_at_each_limit() {
    let filter = |error_rate, capacity, expansion| Bloom::new(BloomPlan { error_rate, capacity, expansion }, 1000);
    let mut long = filter(0.01, 1, Some(1)).unwrap();
    assert_eq!((fill(&mut long, usize::MAX), long.layers().len()), (BloomError::TooLarge, MOST_LAYERS));
    assert_eq!(fill(&mut filter(1e-320, 1, Some(1)).unwrap(), usize::MAX), BloomError::TooLarge);
    assert_eq!(fill(&mut filter(0.01, 10, Some(u32::MAX)).unwrap(), usize::MAX), BloomError::TooLarge);
    assert_eq!(fill(&mut filter(0.01, 10, None).unwrap(), usize::MAX), BloomError::Full);

    let mut starved = filter(0.01, 100, Some(1)).unwrap();
    let first_bytes = starved.bit_bytes();
    assert_eq!(fill(&mut starved, 1000), BloomError::NoRoom);
    assert!((700..=1000).contains(&(starved.bit_bytes() - first_bytes)));
    assert_eq!(filter(0.01, 1000, None), Err(BloomError::NoRoom));
    assert_eq!(filter(0.01, u64::MAX, None), Err(BloomError::TooLarge));
}
