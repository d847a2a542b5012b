//! The Lua interpreter and its sandbox. This crate knows the server only as a [`Bridge`].
//!
//! Lua raises errors with `longjmp`, which become results at each border, so nothing here unwinds.
//!
//! The memory limit is in force only while Lua's own code runs. Under a limit every new string and table would need a
//! protected call, which would double the cost of a short script. Rust code lifts it, and checks for itself.

mod api;
mod bit;
mod call;
mod failure;
mod flags;
mod from_reply;
mod interpreter;
mod json;
mod msgpack;
mod native;
mod number_text;
mod random;
mod register;
mod sha;
mod stack;
mod structs;
mod to_reply;

pub use api::{Bridge, LogLevel, Stop};
pub use failure::Failure;
pub use flags::ScriptFlags;
pub use interpreter::{Compiled, Interpreter, Kind, Returned};
pub use register::{Registered, is_valid_name};
pub use sha::Sha;

type Bytes<'a> = &'a [u8];
