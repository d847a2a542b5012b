//! Writing replies. Callers say what a value is, and the writer spells it in the client's protocol.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2 = 2,
    Resp3 = 3,
}

/// A place in a writer's output.
#[derive(Clone, Copy, Debug)]
pub struct Mark(usize);

/// The longest header: a type byte, an `i64` and CRLF.
const HEADER_BYTES: usize = 23;

#[derive(Debug)]
pub struct ReplyWriter {
    pub protocol: Protocol,
    /// Output that would pass this is dropped, and the writer has then [overflowed](Self::has_overflowed).
    pub limit_bytes: usize,
    bytes: Vec<u8>,
    has_overflowed: bool,
}

impl Default for ReplyWriter {
    fn default() -> Self {
        Self { protocol: Protocol::Resp2, limit_bytes: usize::MAX, bytes: Vec::new(), has_overflowed: false }
    }
}

impl ReplyWriter {
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// For the owner, to take the output or lend the writer a buffer.
    #[inline]
    pub fn buffer(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// If so, the output has a gap and the connection must close.
    #[inline]
    pub fn has_overflowed(&self) -> bool {
        self.has_overflowed
    }

    #[inline]
    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    #[inline]
    fn admit(&mut self, length: usize) -> bool {
        self.has_overflowed |= self.bytes.len() + length > self.limit_bytes;
        !self.has_overflowed
    }

    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        if self.admit(bytes.len()) {
            self.bytes.extend_from_slice(bytes);
        }
    }

    #[inline]
    fn header(&mut self, kind: u8, number: i64) {
        let digit = |number: i64| b'0' + number as u8;
        match number {
            0..10 => self.write(&[kind, digit(number), b'\r', b'\n']),
            10..100 => self.write(&[kind, digit(number / 10), digit(number % 10), b'\r', b'\n']),
            _ => self.line(kind, itoa::Buffer::new().format(number).as_bytes()),
        }
    }

    fn line(&mut self, kind: u8, text: &[u8]) {
        if self.admit(text.len() + 3) {
            self.bytes.push(kind);
            self.bytes.extend_from_slice(text);
            self.bytes.extend_from_slice(b"\r\n");
        }
    }

    /// A line that may quote a client, whose line breaks must not end it.
    fn free_text(&mut self, kind: u8, text: &str) {
        if text.contains(['\r', '\n']) {
            self.line(kind, text.replace(['\r', '\n'], " ").as_bytes());
        } else {
            self.line(kind, text.as_bytes());
        }
    }

    #[inline]
    pub fn ok(&mut self) {
        self.write(b"+OK\r\n");
    }

    pub fn status(&mut self, text: &str) {
        self.free_text(b'+', text);
    }

    /// `text` starts with the error's code.
    pub fn error(&mut self, text: &str) {
        self.free_text(b'-', text);
    }

    #[inline]
    pub fn integer(&mut self, number: i64) {
        self.header(b':', number);
    }

    #[inline]
    pub fn bulk(&mut self, bytes: &[u8]) {
        if self.admit(bytes.len()) {
            self.bytes.reserve(HEADER_BYTES + bytes.len() + 2);
            self.header(b'$', bytes.len() as i64);
            self.bytes.extend_from_slice(bytes);
            self.bytes.extend_from_slice(b"\r\n");
        }
    }

    #[inline]
    pub fn null(&mut self) {
        self.write(if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" });
    }

    pub fn null_array(&mut self) {
        self.write(if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" });
    }

    pub fn boolean(&mut self, is_true: bool) {
        if self.is_resp3() { self.line(b'#', if is_true { b"t" } else { b"f" }) } else { self.integer(is_true.into()) }
    }

    #[inline]
    pub fn double(&mut self, text: &[u8]) {
        if self.is_resp3() { self.line(b',', text) } else { self.bulk(text) }
    }

    pub fn big_number(&mut self, digits: &[u8]) {
        if self.is_resp3() { self.line(b'(', digits) } else { self.bulk(digits) }
    }

    /// Text for a person, which a terminal client shows without quotes.
    pub fn verbatim(&mut self, text: &[u8]) {
        self.verbatim_as(*b"txt", text);
    }

    pub fn verbatim_as(&mut self, format: [u8; 3], text: &[u8]) {
        if !self.is_resp3() {
            return self.bulk(text);
        }
        self.header(b'=', text.len() as i64 + 4);
        [&format[..], b":", text, b"\r\n"].into_iter().for_each(|part| self.write(part));
    }

    #[inline]
    pub fn begin_array(&mut self, elements: usize) {
        self.header(b'*', elements as i64);
    }

    #[inline]
    pub fn begin_set(&mut self, members: usize) {
        self.header(if self.is_resp3() { b'~' } else { b'*' }, members as i64);
    }

    #[inline]
    pub fn begin_map(&mut self, pairs: usize) {
        if self.is_resp3() { self.header(b'%', pairs as i64) } else { self.begin_array(2 * pairs) }
    }

    /// Only RESP3 has attributes.
    pub fn begin_attributes(&mut self, pairs: usize) {
        self.header(b'|', pairs as i64);
    }

    pub fn begin_push(&mut self, elements: usize) {
        self.header(if self.is_resp3() { b'>' } else { b'*' }, elements as i64);
    }

    #[inline]
    pub fn mark(&self) -> Mark {
        Mark(self.bytes.len())
    }

    /// Puts what `write` writes at `mark`: a header, say, whose count was not known until its elements were written.
    pub fn insert_at(&mut self, mark: Mark, write: impl FnOnce(&mut Self)) {
        let end = self.bytes.len();
        write(self);
        let added_bytes = self.bytes.len() - end;
        self.bytes[mark.0..].rotate_right(added_bytes);
    }

    /// Drops the output, and forgets any overflow.
    #[inline]
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.has_overflowed = false;
    }

    /// Takes back what has been written since `mark`.
    pub fn rewind(&mut self, mark: Mark) {
        self.bytes.truncate(mark.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(write: impl Fn(&mut ReplyWriter), resp2: &str, resp3: &str) {
        for (protocol, expected) in [(Protocol::Resp2, resp2), (Protocol::Resp3, resp3)] {
            let mut writer = ReplyWriter { protocol, ..ReplyWriter::default() };
            write(&mut writer);
            assert_eq!(str::from_utf8(writer.bytes()), Ok(expected));
        }
    }

    #[test]
    fn spells_each_type_in_each_protocol() {
        check(
            |out| [9, 10, 100, -1].into_iter().for_each(|n| out.integer(n)),
            ":9\r\n:10\r\n:100\r\n:-1\r\n",
            ":9\r\n:10\r\n:100\r\n:-1\r\n",
        );
        check(|out| out.null(), "$-1\r\n", "_\r\n");
        check(|out| out.null_array(), "*-1\r\n", "_\r\n");
        check(|out| out.boolean(true), ":1\r\n", "#t\r\n");
        check(|out| out.double(b"1.5"), "$3\r\n1.5\r\n", ",1.5\r\n");
        check(|out| out.verbatim(b"hi"), "$2\r\nhi\r\n", "=6\r\ntxt:hi\r\n");
        check(|out| out.begin_map(6), "*12\r\n", "%6\r\n");
        check(|out| out.begin_set(6), "*6\r\n", "~6\r\n");
    }

    #[test]
    fn an_error_stays_one_line() {
        check(|out| out.error("ERR a\r\n+OK"), "-ERR a  +OK\r\n", "-ERR a  +OK\r\n");
    }

    #[test]
    fn output_past_the_limit_is_not_held() {
        let mut writer = ReplyWriter { limit_bytes: 100, ..ReplyWriter::default() };
        writer.bulk(&[0; 60]);
        assert!(!writer.has_overflowed());
        writer.bulk(&[0; 60]);
        writer.ok();
        assert!(writer.has_overflowed());
        assert_eq!(writer.bytes().len(), 67);
    }
}
