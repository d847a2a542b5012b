//! Errors that a script raises, and what the sandbox needs to catch them.

use std::cell::Cell;
use std::rc::Rc;

use mlua::{Lua, Result, Table, Value};

use crate::api::stop_reason;
use crate::native::{Native, Natives, error_text};

/// Why a script gave no value.
pub struct Failure {
    /// Starts with an error code.
    pub text: String,
    /// As `@user_script:1`.
    pub position: Option<String>,
}

impl Failure {
    pub(crate) fn of_text(text: String) -> Self {
        Self { text: if text.starts_with("ERR ") { text } else { format!("ERR {text}") }, position: None }
    }

    /// Call this while the code that has raised it is still on the stack.
    fn of_raised(native: &Native, raised: Value) -> Self {
        let text = match raised {
            Value::Error(error) => Self::of_text(error_text(&error)).text,
            Value::Table(table) => match table.raw_get("err") {
                Ok(Value::String(text)) => text.to_string_lossy(),
                _ => "ERR unknown error".to_owned(),
            },
            Value::Boolean(is_true) => format!("ERR {is_true}"),
            other => match native.lua.coerce_string(other.clone()) {
                Ok(Some(text)) => format!("ERR {}", text.display()),
                _ => format!("ERR {}", other.type_name()),
            },
        };
        Self { text, position: native.position().map(|(chunk, line)| format!("@{chunk}:{line}")) }
    }
}

/// Where `record` leaves the error that no script has caught.
pub type Uncaught = Rc<Cell<Option<Failure>>>;

pub fn library(lua: &Lua, uncaught: &Uncaught) -> Result<Table> {
    let (library, uncaught) = (Natives::new(lua)?, Rc::clone(uncaught));
    library.add("record", move |native, raised: Value| {
        uncaught.set(Some(Failure::of_raised(native, raised)));
        Ok(())
    })?;
    library.add("is_stopped", |_, ()| Ok(stop_reason().is_some()))?;
    library.add("readable", |native, raised: Value| match raised {
        Value::Error(error) => native.lua.create_string(error_text(&error)).map(Value::String),
        other => Ok(other),
    })?;
    Ok(library.table)
}
