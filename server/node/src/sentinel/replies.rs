//! Reading the RESP2 that servers and other Sentinels send.

use std::io;

use keelkv_topology::sentinel::{Opinion, Reply, Request, Vote, wire};

/// No reply that a Sentinel asks for has more, or has an array inside another.
const MOST_ELEMENTS: usize = 16;
const MOST_QUOTED_BYTES: usize = 256;

#[derive(Debug, PartialEq)]
pub enum Value {
    /// A status, an integer or a bulk string. A null is empty.
    Text(String),
    Error(String),
    Array(Vec<String>),
}

impl Value {
    /// Takes one from the start of `input`, if all of it has come.
    pub fn take(input: &mut &[u8]) -> io::Result<Option<Self>> {
        let mut rest = *input;
        let value = match rest.first() {
            Some(b'-') => line(&mut rest).map(|text| Self::Error(lossy(&text[1..text.len().min(MOST_QUOTED_BYTES)]))),
            Some(b'*') => array(&mut rest)?.map(Self::Array),
            _ => text(&mut rest)?.map(Self::Text),
        };
        Ok(value.inspect(|_| *input = rest))
    }

    /// What it means as the answer to `request`.
    pub fn as_reply_to(&self, request: &Request) -> Reply {
        let understood = match (request, self) {
            (Request::Ping, Self::Error(error)) if error.starts_with("LOADING") || error.starts_with("MASTERDOWN") => {
                Some(Reply::Unready)
            }
            (_, Self::Error(error)) => Some(Reply::Refused(error.clone())),
            (Request::Ping, Self::Text(text)) => (text == "PONG").then_some(Reply::Done),
            (Request::Info, Self::Text(text)) => text.parse().ok().map(|report| Reply::Report(Box::new(report))),
            (Request::Fence { .. }, Self::Text(text)) => text.parse().ok().map(Reply::Standing),
            (Request::Ask(_), Self::Array(words)) => opinion(words).map(Reply::Opinion),
            (Request::Ask(_), _) | (_, Self::Array(_)) => None,
            (_, Self::Text(_)) => Some(Reply::Done),
        };
        understood.unwrap_or_else(|| Reply::Refused("the reply is not of the kind that was asked for".to_owned()))
    }
}

fn opinion(words: &[String]) -> Option<Opinion> {
    let [is_down, leader, epoch] = words else { return None };
    let vote = Vote { leader: leader.clone(), epoch: wire::epoch(epoch).ok()? };
    Some(Opinion { is_down: is_down == "1", vote: wire::is_id(leader).then_some(vote) })
}

fn array(input: &mut &[u8]) -> io::Result<Option<Vec<String>>> {
    let Some(header) = line(input) else { return Ok(None) };
    match length(header)?.unwrap_or(0) {
        count @ ..=MOST_ELEMENTS => (0..count).map(|_| text(input).transpose()).collect::<Option<_>>().transpose(),
        _ => Err(malformed()),
    }
}

fn text(input: &mut &[u8]) -> io::Result<Option<String>> {
    match line(input) {
        None => Ok(None),
        Some([b'+' | b':', text @ ..]) => Ok(Some(lossy(text))),
        Some(header @ [b'$', ..]) => Ok(match length(header)? {
            Some(length) => input.split_off(..length + 2).map(|bytes| lossy(&bytes[..length])),
            None => Some(String::new()),
        }),
        Some(_) => Err(malformed()),
    }
}

fn line<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = input.windows(2).position(|pair| pair == b"\r\n")?;
    input.split_off(..length + 2).map(|line| &line[..length])
}

/// `None` for a null.
fn length(header: &[u8]) -> io::Result<Option<usize>> {
    let number: i32 = lossy(&header[1..]).parse().map_err(|_| malformed())?;
    Ok(number.try_into().ok())
}

fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

fn malformed() -> io::Error {
    io::Error::other("what it has sent is no reply that a Sentinel reads")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_taken_only_once_all_of_it_has_come() {
        let words = ["1", "a\r\nb", ""].map(String::from).to_vec();
        for (bytes, value) in [
            (&b"+PONG\r\n"[..], Value::Text("PONG".into())),
            (b"-ERR no\r\n", Value::Error("ERR no".into())),
            (b"*3\r\n:1\r\n$4\r\na\r\nb\r\n$-1\r\n", Value::Array(words)),
        ] {
            (0..bytes.len()).for_each(|end| assert_eq!(Value::take(&mut &bytes[..end]).unwrap(), None));
            let mut input = bytes;
            assert_eq!((Value::take(&mut input).unwrap(), input.len()), (Some(value), 0));
        }
    }

    #[test]
    fn other_bytes_are_an_error() {
        for bytes in ["\r\n", "HTTP/1.1 400\r\n", "$x\r\n", "$99999999999\r\n", "*17\r\n", "*1\r\n*0\r\n"] {
            assert!(Value::take(&mut bytes.as_bytes()).is_err(), "{bytes}");
        }
    }
}
