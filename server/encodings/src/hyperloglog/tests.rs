use fastrand::Rng;
use proptest::prelude::*;

use super::*;

fn registers_of(counter: &HyperLogLog<Vec<u8>>) -> Result<Vec<u8>, Invalid> {
    let mut union = Union::default();
    union.include(counter).map(|()| union.registers.to_vec())
}

/// Crowded at both ends, so that runs split and join. Now and then a value needs the dense encoding.
fn observation(random: &mut Rng) -> Observation {
    let index = [random.usize(..40), REGISTERS - 1 - random.usize(..40), random.usize(..REGISTERS)][random.usize(..3)];
    Observation { index, value: if random.u8(..100) == 0 { random.u8(30..36) } else { random.u8(1..4) } }
}

fn filled(random: &mut Rng, most_sparse_bytes: usize) -> (HyperLogLog<Vec<u8>>, Vec<u8>) {
    let (mut counter, mut model) = (HyperLogLog(EMPTY.to_vec()), vec![0; REGISTERS]);
    for _ in 0..random.usize(..200) {
        let observation @ Observation { index, value } = observation(random);
        counter.remember_estimate(7);
        assert_eq!(counter.raise(observation, most_sparse_bytes), Ok(model[index] < value));
        assert_eq!(counter.remembered_estimate().is_none(), model[index] < value);
        assert!(counter.is_dense() || counter.0.len() <= most_sparse_bytes);
        model[index] = model[index].max(value);
    }
    (counter, model)
}

proptest! {
    #![proptest_config(crate::testing::seeded(64))]

    #[test]
    fn behaves_like_an_array_of_registers(seed: u64, most_sparse_bytes in 20..600usize) {
        let (mut counter, model) = filled(&mut Rng::with_seed(seed), most_sparse_bytes);
        prop_assert_eq!(registers_of(&counter), Ok(model.clone()));
        let estimate = counter.estimate();
        counter.make_dense().unwrap();
        prop_assert_eq!((registers_of(&counter), counter.estimate()), (Ok(model), estimate));
    }

    #[test]
    fn a_union_has_each_registers_greatest_value(seed: u64, most_sparse_bytes in 20..600usize) {
        let mut random = Rng::with_seed(seed);
        let [(mut left, left_model), (right, right_model)] = [(); 2].map(|()| filled(&mut random, most_sparse_bytes));
        let mut union = Union::default();
        union.include(&left).and(union.include(&right)).and(left.grow_to(&union, most_sparse_bytes)).unwrap();
        let greatest = left_model.into_iter().zip(right_model).map(|(left, right)| left.max(right));
        prop_assert_eq!(registers_of(&left), Ok(greatest.collect()));
        prop_assert_eq!(left.estimate(), Ok(union.estimate()));
    }

    #[test]
    fn damage_is_found_and_never_mended_by_adding(seed: u64) {
        let mut random = Rng::with_seed(seed);
        let (mut counter, _) = filled(&mut random, usize::MAX);
        if !counter.is_dense() {
            match random.u8(..3) {
                0 => counter.0.truncate(random.usize(HEADER_BYTES..counter.0.len())),
                1 => counter.0.push(random.u8(..)),
                _ => counter.0.insert(HEADER_BYTES, random.u8(0x80..)),
            }
            (0..50).for_each(|_| _ = counter.raise(observation(&mut random), 400));
            prop_assert_eq!((counter.estimate(), counter.make_dense()), (Err(Invalid::Damaged), Err(Invalid::Damaged)));
        }
    }
}

#[test]
fn registers_of_any_one_value_have_an_estimate() {
    let estimate = |value| Union { registers: [value; REGISTERS], has_dense_part: true }.estimate();
    assert_eq!([0, 1, 51, 63].map(estimate), [0, 23_637, i64::MAX as u64, i64::MAX as u64]);
}
