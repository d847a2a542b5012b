//! Why a command failed, in Redis's words.

use std::borrow::Cow;

use keelkv_keyspace::WrongType;

/// A handler has either written its reply, or failed before writing any of it.
pub(crate) type Outcome<T = ()> = Result<T, CommandError>;

/// An error reply, starting with its code.
#[derive(Debug)]
pub(crate) struct CommandError(pub Cow<'static, str>);

/// An error with the code `ERR`, from a format string.
macro_rules! error {
    ($($format:tt)+) => {
        $crate::error::CommandError(format!("ERR {}", format_args!($($format)+)).into())
    };
}
pub(crate) use error;

impl CommandError {
    pub const SYNTAX: Self = Self::coded("ERR syntax error");
    pub const NOT_AN_INTEGER: Self = Self::coded("ERR value is not an integer or out of range");
    pub const NOT_A_FLOAT: Self = Self::coded("ERR value is not a valid float");
    pub const OVERFLOW: Self = Self::coded("ERR increment or decrement would overflow");
    pub const NOT_FINITE: Self = Self::coded("ERR increment would produce NaN or Infinity");
    pub const NO_SUCH_KEY: Self = Self::coded("ERR no such key");
    pub const NO_SUCH_DATABASE: Self = Self::coded("ERR DB index is out of range");
    pub const LOADING: Self = Self::coded("LOADING Redis is loading the dataset in memory");
    pub const OUT_OF_MEMORY: Self = Self::coded("OOM command not allowed when used memory > 'maxmemory'.");

    pub const fn coded(text: &'static str) -> Self {
        Self(Cow::Borrowed(text))
    }

    pub fn wrong_arity(command: &str) -> Self {
        error!("wrong number of arguments for '{command}' command")
    }

    /// The text, without a code that says nothing.
    pub fn cause(&self) -> &str {
        self.0.strip_prefix("ERR ").unwrap_or(&self.0)
    }

    pub fn code(&self) -> &str {
        self.0.split(' ').next().unwrap_or_default()
    }
}

impl From<WrongType> for CommandError {
    fn from(_: WrongType) -> Self {
        Self::coded("WRONGTYPE Operation against a key holding the wrong kind of value")
    }
}

/// As much of a client's argument as an error quotes.
pub(crate) fn excerpt(argument: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(&argument[..argument.len().min(128)])
}
