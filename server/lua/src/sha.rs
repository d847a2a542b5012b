//! A script's name: the SHA-1 of its text, in lower-case hexadecimal.

use sha1::{Digest, Sha1};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Sha([u8; 40]);

impl Sha {
    pub fn of(text: &[u8]) -> Self {
        let digest = Sha1::digest(text);
        let digit = |index: usize| digest[index / 2] >> if index.is_multiple_of(2) { 4 } else { 0 } & 0xF;
        Self(std::array::from_fn(|index| b"0123456789abcdef"[usize::from(digit(index))]))
    }

    /// What a client has given as a name, in any letter case.
    #[inline]
    pub fn parse(text: &[u8]) -> Option<Self> {
        let letters: [u8; 40] = text.try_into().ok()?;
        letters.is_ascii().then(|| Self(letters.map(|letter| letter.to_ascii_lowercase())))
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).expect("it is ASCII")
    }
}
