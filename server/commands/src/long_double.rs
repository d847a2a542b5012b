//! The arithmetic of `INCRBYFLOAT`, which in Redis is C's 80-bit `long double` printed to 17 decimals.
//!
//! The extra bits are why 0.1 plus 0.2 is stored as 0.3, so a plain `f64` would change users' totals.

use rustc_apfloat::ieee::X87DoubleExtended;
use rustc_apfloat::{Float, Round, Status};

/// Enough to spell the largest number in full.
const MOST_TEXT_BYTES: usize = 5 * 1024;
const DECIMALS: u32 = 17;

#[derive(Clone, Copy)]
pub(crate) struct LongDouble(X87DoubleExtended);

impl LongDouble {
    pub const ZERO: Self = Self(X87DoubleExtended::ZERO);

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let text = str::from_utf8(bytes).ok().filter(|text| text.len() < MOST_TEXT_BYTES)?;
        // Rust's grammar is the strict one; the library's lets a few malformed numbers by.
        match text.parse::<f64>().ok()? {
            number if number.is_nan() => None,
            number if !text.contains(|letter: char| letter.is_ascii_digit()) => {
                Some(Self(if number < 0.0 { -X87DoubleExtended::INFINITY } else { X87DoubleExtended::INFINITY }))
            }
            _ => {
                let parsed = X87DoubleExtended::from_str_r(text, Round::NearestTiesToEven).ok()?;
                let is_lost = parsed.status.contains(Status::UNDERFLOW) && parsed.value.is_zero();
                (parsed.value.is_finite() && !is_lost).then_some(Self(parsed.value))
            }
        }
    }

    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The sum as it is stored, with no exponent and no trailing zeros, unless it is not finite.
    pub fn sum_text(self, other: Self) -> Option<Vec<u8>> {
        let sum = Some((self.0 + other.0).value).filter(|sum| sum.is_finite())?;
        let bits = sum.to_bits();
        let (significand, exponent) = (bits as u64, ((bits >> 64) as i32 & 0x7fff) - 16383 - 63);
        let magnitude = if exponent >= 0 {
            whole_text(significand, exponent as u32)
        } else {
            decimal_text(significand, exponent.unsigned_abs())
        };
        Some(if sum.is_negative() && magnitude != "0" { format!("-{magnitude}") } else { magnitude }.into_bytes())
    }
}

/// `significand * 2^doublings`
fn whole_text(significand: u64, doublings: u32) -> String {
    const LIMB: u128 = 10u128.pow(20);
    let mut limbs = vec![u128::from(significand)];
    for shift in std::iter::repeat_n(32, doublings as usize / 32).chain([doublings % 32]) {
        let mut carry = 0;
        for limb in &mut limbs {
            let shifted = (*limb << shift) + carry;
            (*limb, carry) = (shifted % LIMB, shifted / LIMB);
        }
        limbs.extend((carry > 0).then_some(carry));
    }
    limbs.iter().rev().map(|limb| format!("{limb:020}")).collect::<String>().trim_start_matches('0').to_owned()
}

/// `significand / 2^halvings`, rounded half to even.
fn decimal_text(significand: u64, halvings: u32) -> String {
    const SCALE: u128 = 10u128.pow(DECIMALS);
    let (scaled, halvings) = (u128::from(significand) * SCALE, halvings.min(127));
    let (kept, dropped, half) = (scaled >> halvings, scaled & ((1 << halvings) - 1), 1 << (halvings - 1));
    let rounded = kept + u128::from(dropped > half || (dropped == half && kept % 2 == 1));
    let text = format!("{}.{:017}", rounded / SCALE, rounded % SCALE);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn adds_as_redis_does() {
        let cases = [
            ("0.1", "0.2", "0.3"),
            ("10.5", "-10.5", "0"),
            ("-1e-30", "0", "0"),
            ("5.0e3", "+200", "5200"),
            ("17179869184", "1.5", "17179869185.5"),
            ("1000", "0.1", "1000.09999999999999998"),
            ("-1e30", ".5", "-1000000000000000000024696061952"),
        ];
        for (left, right, sum) in cases {
            let [left, right] = [left, right].map(|text| LongDouble::parse(text.as_bytes()).unwrap());
            assert_eq!(String::from_utf8(left.sum_text(right).unwrap()).unwrap(), sum);
        }
    }

    #[test]
    fn refuses_what_is_no_number() {
        for text in ["", " 1", "1 ", "1e", ".", "nan", "1e5000", "1e-5000", "1e99999999999999999999", "1\0"] {
            assert!(LongDouble::parse(text.as_bytes()).is_none(), "{text:?}");
        }
    }
}
