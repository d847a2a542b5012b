//! `server.call`, `server.pcall` and `server.acl_check_cmd`, whose arguments are a command's words.

use keelkv_encodings::DoubleText;

use crate::Bytes;
use crate::api::with_bridge;
use crate::from_reply::{TooLarge, push_reply};
use crate::native::OUT_OF_MEMORY;
use crate::stack::{Direct, Item, Raise, Stack};

const NOT_WORDS: &str = "ERR Command arguments must be strings or integers";
const NO_WORDS: &str = "ERR Please specify at least one argument for this call";

/// `server.call`, which raises a command's error, or `server.pcall`, which returns it.
pub struct Call<const RAISES: bool>;

impl<const RAISES: bool> Direct for Call<RAISES> {
    #[inline]
    fn call(stack: &mut Stack) -> Result<(), Raise> {
        with_bridge(|bridge| {
            if let Some(stop) = bridge.stop_reason() {
                return raise(stack, stop.text());
            }
            let reply = with_words(stack, |words| match words {
                Ok(words) => bridge.call(words),
                Err(text) => bridge.refuse(text),
            });
            stack.clear();
            match reply.and_then(|reply| push_reply(stack, reply).map(|()| reply)) {
                Ok([b'-', ..]) if RAISES => Err(Raise),
                Ok(_) => Ok(()),
                Err(TooLarge) => raise_out_of_memory(stack),
            }
        })
    }
}

pub struct AclCheck;

impl Direct for AclCheck {
    fn call(stack: &mut Stack) -> Result<(), Raise> {
        match with_words(stack, |words| with_bridge(|bridge| bridge.is_permitted(words?))) {
            Ok(Ok(is_permitted)) => {
                stack.push(Item::Boolean(is_permitted));
                Ok(())
            }
            Ok(Err(text)) => raise(stack, text),
            Err(TooLarge) => raise_out_of_memory(stack),
        }
    }
}

/// Gives `work` the arguments, with no copy of any string, or the error that they deserve.
#[inline]
fn with_words<R>(stack: &Stack, work: impl FnOnce(Result<&mut [Bytes], &'static str>) -> R) -> Result<R, TooLarge> {
    let (mut words, mut numbers) = (Vec::with_capacity(stack.items().len()), Vec::new());
    for (index, item) in stack.items().enumerate() {
        words.push(match item {
            Item::String(bytes) => bytes,
            // Without its sign.
            Item::Number(0.0) => b"0",
            Item::Number(number) => {
                numbers.push((index, DoubleText::new(number)));
                b""
            }
            _ => return Ok(work(Err(NOT_WORDS))),
        });
    }
    numbers.iter().for_each(|(index, text)| words[*index] = text);
    // One long string can be passed many times.
    if words.iter().map(|word| word.len()).sum::<usize>() > stack.limit_bytes {
        return Err(TooLarge);
    }
    Ok(work(if words.is_empty() { Err(NO_WORDS) } else { Ok(&mut words) }))
}

/// As a command's error is raised.
#[cold]
fn raise(stack: &mut Stack, text: &str) -> Result<(), Raise> {
    stack.clear();
    let error = stack.push_table(0, 1);
    stack.push(Item::String(b"err"));
    stack.push(Item::String(text.as_bytes()));
    stack.set_pair(error);
    Err(Raise)
}

#[cold]
fn raise_out_of_memory(stack: &mut Stack) -> Result<(), Raise> {
    stack.clear();
    stack.push(Item::String(OUT_OF_MEMORY.as_bytes()));
    Err(Raise)
}
