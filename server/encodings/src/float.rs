//! Doubles as text, spelled as Redis spells scores.

use std::ops::Deref;

/// Reads a number or an infinity. Refuses NaN, white space, and what a double cannot come near.
pub fn parse_double(bytes: &[u8]) -> Option<f64> {
    let text = str::from_utf8(bytes).ok()?;
    let Ok(number) = text.parse::<f64>() else { return parse_hexadecimal(text) };
    let mut significand = bytes.iter().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
    let is_out_of_range =
        (number == 0.0 || number.is_infinite()) && significand.any(|byte| matches!(byte, b'1'..=b'9'));
    (!number.is_nan() && !is_out_of_range).then_some(number)
}

/// C also reads `0x1f` and `0x1.8p3`.
#[cold]
fn parse_hexadecimal(text: &str) -> Option<f64> {
    let text = text.to_ascii_lowercase();
    let digits = text.strip_prefix(['+', '-']).unwrap_or(&text).strip_prefix("0x")?;
    let (digits, exponent) = digits.split_once('p').unwrap_or((digits, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let digits = Some([whole, fraction].concat()).filter(|digits| !digits.starts_with('+'))?;
    let significand = u128::from_str_radix(&digits, 16).ok()?;
    let magnitude =
        significand as f64 * (f64::from(exponent.parse::<i32>().ok()?) - 4.0 * fraction.len() as f64).exp2();
    let is_in_range = magnitude.is_finite() && (magnitude > 0.0 || significand == 0);
    is_in_range.then_some(if text.starts_with('-') { -magnitude } else { magnitude })
}

/// The shortest text that reads back as one double, made without allocating.
#[derive(Clone, Copy, Debug, Default)]
pub struct DoubleText {
    bytes: [u8; 32],
    length: usize,
}

impl Deref for DoubleText {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

impl DoubleText {
    pub fn new(number: f64) -> Self {
        Self::with_integers_up_to((1u64 << 62) as f64, number)
    }

    /// As Redis's digests have it, where a whole number is spelt like any other: `1e+8` and not `100000000`.
    pub fn for_digest(number: f64) -> Self {
        Self::with_integers_up_to(0.0, number)
    }

    #[inline]
    fn with_integers_up_to(limit: f64, number: f64) -> Self {
        let mut text = Self::default();
        if number.is_nan() {
            text.push(b"nan");
            return text;
        }
        if number.is_sign_negative() {
            text.push(b"-");
        }
        match number.abs() {
            f64::INFINITY => text.push(b"inf"),
            magnitude if magnitude <= limit && magnitude as i64 as f64 == magnitude => {
                text.push(itoa::Buffer::new().format(magnitude as i64).as_bytes());
            }
            magnitude => text.push_decimal(magnitude),
        }
        text
    }

    fn push_decimal(&mut self, magnitude: f64) {
        let (digits, last_place) = shortest_digits(magnitude);
        let first_place = last_place + digits.len() as i32 - 1;
        let zeros = |count: i32| &b"0000000"[..count as usize];
        if (0..=7).contains(&last_place) {
            self.push_all(&[&digits, zeros(last_place)]);
        } else if last_place > 0 || (last_place <= -7 && first_place.abs() >= 4) {
            self.push_all(&[&digits[..1], if digits.len() > 1 { b"." } else { b"" }, &digits[1..]]);
            self.push(if first_place < 0 { b"e" } else { b"e+" });
            self.push(itoa::Buffer::new().format(first_place).as_bytes());
        } else if first_place < 0 {
            self.push_all(&[b"0.", zeros(-first_place - 1), &digits]);
        } else {
            let (whole, fraction) = digits.split_at(first_place as usize + 1);
            self.push_all(&[whole, b".", fraction]);
        }
    }

    fn push(&mut self, bytes: &[u8]) {
        self.bytes[self.length..][..bytes.len()].copy_from_slice(bytes);
        self.length += bytes.len();
    }

    fn push_all(&mut self, parts: &[&[u8]]) {
        parts.iter().for_each(|part| self.push(part));
    }
}

/// The significant digits of a positive number, and the power of ten that the last of them counts.
fn shortest_digits(magnitude: f64) -> (DoubleText, i32) {
    let mut buffer = ryu::Buffer::new();
    let printed = buffer.format_finite(magnitude);
    let (significand, exponent) = printed.split_once('e').unwrap_or((printed, "0"));
    let (whole, fraction) = significand.split_once('.').unwrap_or((significand, ""));
    let mut place = exponent.parse::<i32>().expect("an exponent is a number") - fraction.len() as i32;
    let mut digits = DoubleText::default();
    whole.bytes().chain(fraction.bytes()).skip_while(|&digit| digit == b'0').for_each(|digit| digits.push(&[digit]));
    while digits.last() == Some(&b'0') {
        digits.length -= 1;
        place += 1;
    }
    (digits, place)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn spells_numbers_as_redis_does() {
        let spellings = "0 -0 3 -2.5 0.1 0.000001 1e-7 0.00012 1.2345e-4 1234.5678901 1.23456789012e+4 inf -inf \
            4611686018427387904 1e+19 12345678901234567000 1.7976931348623157e+308 5e-324";
        for text in spellings.split_whitespace() {
            assert_eq!(str::from_utf8(&DoubleText::new(parse_double(text.as_bytes()).unwrap())), Ok(text));
        }
    }

    #[test]
    fn a_digest_has_no_special_form_for_whole_numbers() {
        for text in "0 -0 3 -2.5 10000000 1e+8 -1.5e+15 123456789 4611686018427388000 inf".split(' ') {
            assert_eq!(str::from_utf8(&DoubleText::for_digest(parse_double(text.as_bytes()).unwrap())), Ok(text));
        }
    }

    #[test]
    fn refuses_what_is_not_a_double() {
        for text in ["", "nan", " 1", "1 ", "1e400", "-1e400", "1e-400", "1.2.3", "e5", "0x", "0x+1", "0x1p9999"] {
            assert_eq!(parse_double(text.as_bytes()), None, "{text:?}");
        }
        assert_eq!(parse_double(b"-0X1.8p3"), Some(-12.0));
        assert_eq!(parse_double(b"0e400"), Some(0.0));
        assert_eq!(parse_double(b"+Infinity"), Some(f64::INFINITY));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn text_reads_back(number in prop_oneof![any::<f64>(), -1e9..1e9, -1e-3..1e-3, 1e18..1e25]) {
            prop_assert_eq!(parse_double(&DoubleText::new(number)), Some(number));
        }
    }
}
