//! Writing the values that handlers have as replies.

use keelkv_encodings::{DoubleText, Element};
use keelkv_resp::ReplyWriter;

use crate::error::Outcome;

/// `+OK`
pub(crate) struct Okay;
#[derive(Clone, Copy)]
pub(crate) struct Null;
pub(crate) struct Status<'a>(pub &'a str);
/// Text for a person to read.
pub(crate) struct Verbatim<'a>(pub &'a str);

pub(crate) trait Reply {
    fn write_to(self, out: &mut ReplyWriter);
}

pub(crate) trait Replies {
    /// Writes part of a reply.
    fn put(&mut self, value: impl Reply);

    /// Writes a whole reply, or its last part.
    #[inline]
    fn send(&mut self, value: impl Reply) -> Outcome {
        self.put(value);
        Ok(())
    }

    fn put_array(&mut self, elements: impl IntoIterator<Item: Reply, IntoIter: ExactSizeIterator>);

    fn send_array(&mut self, elements: impl IntoIterator<Item: Reply, IntoIter: ExactSizeIterator>) -> Outcome {
        self.put_array(elements);
        Ok(())
    }

    fn put_set(&mut self, members: impl IntoIterator<Item: Reply, IntoIter: ExactSizeIterator>);

    fn send_set(&mut self, members: impl IntoIterator<Item: Reply, IntoIter: ExactSizeIterator>) -> Outcome {
        self.put_set(members);
        Ok(())
    }

    fn send_map<K: Reply, V: Reply>(
        &mut self,
        pairs: impl IntoIterator<Item = (K, V), IntoIter: ExactSizeIterator>,
    ) -> Outcome;

    /// An array of pairs, which RESP2 flattens.
    fn send_pairs<A: Reply, B: Reply>(
        &mut self,
        pairs: impl IntoIterator<Item = (A, B), IntoIter: ExactSizeIterator>,
    ) -> Outcome;
}

impl Replies for ReplyWriter {
    #[inline]
    fn put(&mut self, value: impl Reply) {
        value.write_to(self);
    }

    #[inline]
    fn put_array(&mut self, elements: impl IntoIterator<Item: Reply, IntoIter: ExactSizeIterator>) {
        let elements = elements.into_iter();
        self.begin_array(elements.len());
        put_all(self, elements);
    }

    fn put_set(&mut self, members: impl IntoIterator<Item: Reply, IntoIter: ExactSizeIterator>) {
        let members = members.into_iter();
        self.begin_set(members.len());
        put_all(self, members);
    }

    fn send_map<K: Reply, V: Reply>(
        &mut self,
        pairs: impl IntoIterator<Item = (K, V), IntoIter: ExactSizeIterator>,
    ) -> Outcome {
        let pairs = pairs.into_iter();
        self.begin_map(pairs.len());
        put_all(self, pairs);
        Ok(())
    }

    fn send_pairs<A: Reply, B: Reply>(
        &mut self,
        pairs: impl IntoIterator<Item = (A, B), IntoIter: ExactSizeIterator>,
    ) -> Outcome {
        let pairs = pairs.into_iter();
        if self.is_resp3() {
            return self.send_array(pairs.map(|pair| (ArrayOf(2), pair)));
        }
        self.begin_array(2 * pairs.len());
        put_all(self, pairs);
        Ok(())
    }
}

/// Stops early when the output is over its limit, so `values` must have no effect that matters.
#[inline]
fn put_all(out: &mut ReplyWriter, values: impl Iterator<Item: Reply>) {
    for value in values {
        if out.has_overflowed() {
            break;
        }
        value.write_to(out);
    }
}

/// The start of an array, whose elements follow.
pub(crate) struct ArrayOf(pub usize);

macro_rules! replies {
    ($($type:ty => |$value:pat_param, $out:ident| $write:expr;)+) => {$(
        impl Reply for $type {
            #[inline]
            fn write_to(self, $out: &mut ReplyWriter) {
                let $value = self;
                $write
            }
        }
    )+};
}

replies! {
    Okay => |_, out| out.ok();
    Null => |_, out| out.null();
    Status<'_> => |Status(text), out| out.status(text);
    Verbatim<'_> => |Verbatim(text), out| out.verbatim(text.as_bytes());
    ArrayOf => |ArrayOf(elements), out| out.begin_array(elements);
    i64 => |number, out| out.integer(number);
    u64 => |number, out| out.integer(number as i64);
    usize => |number, out| out.integer(number as i64);
    bool => |is_true, out| out.integer(is_true.into());
    f64 => |number, out| out.double(&DoubleText::new(number));
    &[u8] => |bytes, out| out.bulk(bytes);
    Vec<u8> => |bytes, out| out.bulk(&bytes);
    &str => |text, out| out.bulk(text.as_bytes());
    String => |text, out| out.bulk(text.as_bytes());
    Element<'_> => |element, out| match element {
        Element::Bytes(bytes) => out.bulk(bytes),
        Element::Integer(number) => out.bulk(itoa::Buffer::new().format(number).as_bytes()),
    };
}

impl<T: Reply> Reply for Option<T> {
    #[inline]
    fn write_to(self, out: &mut ReplyWriter) {
        match self {
            Some(value) => value.write_to(out),
            None => out.null(),
        }
    }
}

/// Two values in a row, with nothing around them.
impl<A: Reply, B: Reply> Reply for (A, B) {
    #[inline]
    fn write_to(self, out: &mut ReplyWriter) {
        self.0.write_to(out);
        self.1.write_to(out);
    }
}
