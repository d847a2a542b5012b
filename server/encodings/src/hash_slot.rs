//! Which of a cluster's slots a key belongs to. Every client works this out too, so it can never change.

pub const HASH_SLOTS: usize = 16_384;

/// CRC-16/XMODEM, a byte at a time: keys are too short to repay anything wider.
const REMAINDERS: [u16; 256] = {
    let (mut table, mut byte) = ([0; 256], 0);
    while byte < 256 {
        let (mut remainder, mut bit) = ((byte as u16) << 8, 0);
        while bit < 8 {
            remainder = (remainder << 1) ^ ((remainder >> 15) * 0x1021);
            bit += 1;
        }
        table[byte] = remainder;
        byte += 1;
    }
    table
};

#[inline]
pub fn hash_slot(key: &[u8]) -> u16 {
    let step = |sum: u16, &byte: &u8| (sum << 8) ^ REMAINDERS[usize::from((sum >> 8) as u8 ^ byte)];
    hash_tag(key).unwrap_or(key).iter().fold(0, step) % HASH_SLOTS as u16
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
    fn a_key_is_hashed_by_its_tag_if_it_has_one() {
        assert_eq!(hash_slot(b"123456789"), 0x31c3);
        assert_eq!(hash_slot(b"user:{123456789}:name{x}"), 0x31c3);
        assert_eq!(hash_tag(b"a{{b}}"), Some(&b"{b"[..]));
        assert!([&b"a{}{b}"[..], b"a{b", b"a}b{", b""].iter().all(|key| hash_tag(key).is_none()));
    }
}
