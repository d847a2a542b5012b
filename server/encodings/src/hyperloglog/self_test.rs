//! The checks behind `PFSELFTEST`.

use super::{EMPTY, HyperLogLog, Invalid, REGISTERS, Union};

const ELEMENTS: u64 = 1_000_000;
const MOST_SPARSE_BYTES: usize = 3000;
const STANDARD_ERRORS_ALLOWED: f64 = 6.0;

/// Says what failed. The input is fixed, so a failure is never bad luck.
pub fn self_test() -> Result<(), String> {
    let damaged = |_: Invalid| "the registers are damaged".to_owned();
    let mut random = fastrand::Rng::with_seed(1);
    let (mut dense, mut growing) = (HyperLogLog(EMPTY.to_vec()), HyperLogLog(EMPTY.to_vec()));

    let (mut written, mut read) = (Union::default(), Union::default());
    written.registers.fill_with(|| random.u8(..64));
    dense.set_dense(&written);
    read.include(&dense).map_err(damaged)?;
    if read.registers != written.registers {
        return Err("dense registers do not read back".to_owned());
    }

    dense.set_dense(&Union::default());
    for count in 1..=ELEMENTS {
        let element = random.u64(..).to_le_bytes();
        if dense.add_in_place(&element) != growing.add(&element, MOST_SPARSE_BYTES).map_err(damaged)? {
            return Err("dense/sparse disagree".to_owned());
        }
        if count.is_power_of_two() || count == ELEMENTS {
            let estimate = dense.estimate().map_err(damaged)?;
            let allowed = (STANDARD_ERRORS_ALLOWED * 1.04 / (REGISTERS as f64).sqrt() * count as f64).ceil();
            if growing.estimate() != Ok(estimate) || estimate.abs_diff(count) > allowed as u64 {
                return Err(format!("{count} elements were estimated as {estimate}"));
            }
        }
    }
    Ok(())
}
