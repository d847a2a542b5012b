//! Otmar Ertl's improved estimator, which needs no table of biases and no separate rule for small counts.

use std::f64::consts::LOG2_E;

use super::{Observation, REGISTERS};

/// How many registers have each value.
pub type Histogram = [u32; 64];

/// Fits an `i64`.
pub fn estimate(histogram: &Histogram) -> u64 {
    const ALL: f64 = REGISTERS as f64;
    const FULL: usize = Observation::MOST_VALUE as usize;
    let share = |value: usize| f64::from(histogram[value]) / ALL;
    let of_full = ALL * tau(1.0 - share(FULL));
    let of_used = histogram[1..FULL].iter().rfold(of_full, |sum, &count| (sum + f64::from(count)) / 2.0);
    (LOG2_E / 2.0 * ALL * ALL / (of_used + ALL * sigma(share(0)))).round() as i64 as u64
}

/// x + the sum over k ≥ 1 of x^(2^k) · 2^(k-1), which corrects for registers that are still zero.
fn sigma(x: f64) -> f64 {
    if x == 1.0 {
        return f64::INFINITY;
    }
    let terms = std::iter::successors(Some((x * x, 1.0)), |&(power, weight)| Some((power * power, weight * 2.0)));
    sum_until_settled(x, terms.map(|(power, weight)| power * weight))
}

/// (1 - x - the sum over k ≥ 1 of (1 - x^(2^-k))² · 2^-k) / 3, which corrects for registers that are full.
fn tau(x: f64) -> f64 {
    if x == 0.0 {
        return 0.0;
    }
    let terms = std::iter::successors(Some((x.sqrt(), 0.5)), |&(root, weight)| Some((root.sqrt(), weight / 2.0)));
    sum_until_settled(1.0 - x, terms.map(|(root, weight)| -(1.0 - root) * (1.0 - root) * weight)) / 3.0
}

fn sum_until_settled(mut sum: f64, terms: impl Iterator<Item = f64>) -> f64 {
    for term in terms {
        if sum + term == sum {
            break;
        }
        sum += term;
    }
    sum
}
