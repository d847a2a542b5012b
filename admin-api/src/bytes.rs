//! Keys, values and arguments in JSON, which has only text.

use base64::prelude::{BASE64_STANDARD, Engine};
use keelkv_commands::admin::Excerpt;
use serde::Serialize;
use utoipa::ToSchema;

/// A client chooses its names, and they can be as long as any string.
const MOST_CLIENT_NAME_BYTES: usize = 256;

pub fn shortened(name: &str) -> String {
    name[..name.floor_char_boundary(MOST_CLIENT_NAME_BYTES)].to_owned()
}

/// Any bytes: a string if they are UTF-8 and all there, and otherwise an object.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Bytes {
    Text(String),
    Binary {
        /// All of them, or the first.
        base64: String,
        /// How many there are in all.
        length: usize,
    },
}

impl From<Excerpt> for Bytes {
    fn from(Excerpt { bytes, length }: Excerpt) -> Self {
        let binary = |bytes: &[u8]| Self::Binary { base64: BASE64_STANDARD.encode(bytes), length };
        if bytes.len() < length {
            return binary(&bytes);
        }
        String::from_utf8(bytes).map_or_else(|error| binary(error.as_bytes()), Self::Text)
    }
}

impl From<&[u8]> for Bytes {
    fn from(bytes: &[u8]) -> Self {
        Excerpt::of(bytes, usize::MAX).into()
    }
}
