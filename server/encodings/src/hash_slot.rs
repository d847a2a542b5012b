//! Which of a cluster's slots a key belongs to. Every client works this out too, so it can never change.

pub const HASH_SLOTS: usize = 16_384;

/// How many bytes are summed in one step. Their lookups do not wait for each other.
const STRIDE: usize = 4;

/// CRC-16/XMODEM of each byte followed by no zero bytes, by one, and so on.
static REMAINDERS: [[u16; 256]; STRIDE] = {
    let (mut tables, mut byte) = ([[0; 256]; STRIDE], 0);
    while byte < 256 {
        let (mut remainder, mut bit) = ((byte as u16) << 8, 0);
        while bit < 8 * STRIDE {
            remainder = (remainder << 1) ^ ((remainder >> 15) * 0x1021);
            tables[bit / 8][byte] = remainder;
            bit += 1;
        }
        byte += 1;
    }
    tables
};

#[inline]
pub fn hash_slot(key: &[u8]) -> u16 {
    let remainder = |zeros: usize, byte: u8| REMAINDERS[zeros][usize::from(byte)];
    let (strides, rest) = hash_tag(key).unwrap_or(key).as_chunks::<STRIDE>();
    let sum = strides.iter().fold(0u16, |sum, &[first, second, third, fourth]| {
        let [high, low] = sum.to_be_bytes();
        remainder(3, first ^ high) ^ remainder(2, second ^ low) ^ remainder(1, third) ^ remainder(0, fourth)
    });
    rest.iter().fold(sum, |sum, &byte| (sum << 8) ^ remainder(0, (sum >> 8) as u8 ^ byte)) % HASH_SLOTS as u16
}

/// What stands between the first `{` and the next `}`, if anything does. It is hashed in place of the key.
#[inline]
pub fn hash_tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[key.iter().position(|&byte| byte == b'{')? + 1..];
    Some(&rest[..rest.iter().position(|&byte| byte == b'}')?]).filter(|tag| !tag.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_of_any_length_has_the_slot_that_its_bits_give() {
        let shift = |sum: u16, _| (sum << 1) ^ ((sum >> 15) * 0x1021);
        for length in 0..300 {
            let key: Vec<u8> =
                (0..length).map(|index| (index * 37 + length) as u8).filter(|&byte| byte != b'{').collect();
            let sum = key.iter().fold(0, |sum, &byte| (0..8).fold(sum ^ u16::from(byte) << 8, shift));
            assert_eq!(hash_slot(&key), sum % HASH_SLOTS as u16);
        }
    }

    #[test]
    fn a_key_is_hashed_by_its_tag_if_it_has_one() {
        assert_eq!(hash_slot(b"123456789"), 0x31c3);
        assert_eq!(hash_slot(b"user:{123456789}:name{x}"), 0x31c3);
        assert_eq!(hash_tag(b"a{{b}}"), Some(&b"{b"[..]));
        assert!([&b"a{}{b}"[..], b"a{b", b"a}b{", b""].iter().all(|key| hash_tag(key).is_none()));
    }
}
