//! What `SCAN`, `HSCAN`, `SSCAN` and `ZSCAN` share.

use keelkv_encodings::Cursor;
use keelkv_resp::ReplyWriter;

use crate::error::excerpt;
use crate::glob;
use crate::prelude::*;
use crate::replies::Reply;

pub(crate) struct Scan<'a> {
    pub cursor: Cursor,
    pub count: usize,
    pub pattern: Option<Bytes<'a>>,
    /// For `SCAN` only.
    pub value_type: Option<ValueType>,
    /// Whether a hash's values or a sorted set's scores are left out.
    omits_values: bool,
}

impl<'a> Scan<'a> {
    /// `cursor [MATCH pattern] [COUNT count]`, and the option that only the type being walked has, if any.
    pub fn take(args: &mut Arguments<'a>, walked: Option<ValueType>) -> Outcome<Self> {
        let cursor = str::from_utf8(args.bytes()?).ok().and_then(|digits| digits.parse().ok());
        let cursor = Cursor::new(cursor.ok_or_else(|| error!("invalid cursor"))?);
        let mut scan = Self { cursor, count: 10, pattern: None, value_type: None, omits_values: false };
        while let Some(option) = args.keyword() {
            match (&*option, walked.map(ValueType::name)) {
                (b"COUNT", _) => match args.take()? {
                    count @ 1i64.. => scan.count = count as usize,
                    _ => return Err(CommandError::SYNTAX),
                },
                (b"MATCH", _) => scan.pattern = Some(args.bytes()?),
                (b"TYPE", None) => scan.value_type = Some(value_type_named(args.bytes()?)?),
                (b"NOVALUES", Some("hash")) | (b"NOSCORES", Some("zset")) => scan.omits_values = true,
                (b"NOVALUES", _) => return Err(error!("NOVALUES option can only be used in HSCAN")),
                (b"NOSCORES", _) => return Err(error!("NOSCORES option can only be used in ZSCAN")),
                _ => return Err(CommandError::SYNTAX),
            }
        }
        Ok(scan)
    }

    fn is_wanted(&self, name: Element) -> bool {
        self.pattern.is_none_or(|pattern| glob::matches(pattern, &name.text()))
    }

    /// Replies with the next cursor and the names that match.
    pub fn send(&self, reply: &mut ReplyWriter, (next, mut names): (Cursor, Vec<Element>)) -> Outcome {
        names.retain(|name| self.is_wanted(*name));
        reply.put((ArrayOf(2), next.number().to_string()));
        reply.send_array(names)
    }

    /// Replies with the next cursor and the names that match, each followed by its value.
    pub fn send_pairs(
        &self,
        reply: &mut ReplyWriter,
        (next, mut pairs): (Cursor, Vec<(Element, impl Reply)>),
    ) -> Outcome {
        if self.omits_values {
            return self.send(reply, (next, pairs.into_iter().map(|pair| pair.0).collect()));
        }
        pairs.retain(|pair| self.is_wanted(pair.0));
        reply.put((ArrayOf(2), next.number().to_string()));
        reply.begin_array(2 * pairs.len());
        pairs.into_iter().try_for_each(|pair| reply.send(pair))
    }
}

fn value_type_named(name: &[u8]) -> Outcome<ValueType> {
    let found = ValueType::ALL.iter().find(|value_type| value_type.name().as_bytes().eq_ignore_ascii_case(name));
    found.copied().ok_or_else(|| error!("unknown type name '{}'", excerpt(name)))
}
