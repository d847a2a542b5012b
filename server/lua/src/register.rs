//! `server.register_function`, which a library calls while it loads.

use std::cell::RefCell;
use std::rc::Rc;

use mlua::{Error, Function, Lua, Result, Table, Value};

use crate::native::{Native, Natives};
use crate::{Compiled, ScriptFlags};

pub struct Registered {
    pub name: String,
    pub description: Option<Vec<u8>>,
    pub flags: ScriptFlags,
    pub compiled: Compiled,
}

/// The most functions in one library.
const MOST_FUNCTIONS: usize = 10_000;
const MOST_NAME_BYTES: usize = 1024;
const MOST_DESCRIPTION_BYTES: usize = 16 * 1024;

/// `None` unless a library is loading.
#[derive(Default)]
pub struct Registrations(RefCell<Option<Vec<Registered>>>);

impl Registrations {
    pub fn gather<R>(&self, load: impl FnOnce() -> R) -> (R, Vec<Registered>) {
        self.0.replace(Some(Vec::new()));
        (load(), self.0.take().unwrap_or_default())
    }
}

#[derive(Default)]
struct Parts {
    name: Option<mlua::String>,
    callback: Option<Function>,
    description: Option<mlua::String>,
    flags: ScriptFlags,
}

/// Of a library or a function.
pub fn is_valid_name(name: &[u8]) -> bool {
    !name.is_empty() && name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

pub fn library(lua: &Lua, registrations: &Rc<Registrations>) -> Result<Table> {
    let (library, registrations) = (Natives::new(lua)?, Rc::clone(registrations));
    library.add("register_function", move |native, (count, list): (usize, Table)| {
        let mut registrations = registrations.0.borrow_mut();
        let earlier = registrations.as_mut();
        let earlier =
            earlier.ok_or_else(|| refusal("server.register_function can only be called on FUNCTION LOAD command"))?;
        let function = complete(native, parts(count, &list)?)?;
        if earlier.iter().any(|other| other.name.eq_ignore_ascii_case(&function.name)) {
            return Err(refusal("Function already exists in the library"));
        }
        if earlier.len() == MOST_FUNCTIONS {
            return Err(refusal(&format!("a library can have at most {MOST_FUNCTIONS} functions")));
        }
        earlier.push(function);
        Ok(())
    })?;
    Ok(library.table)
}

fn parts(count: usize, list: &Table) -> Result<Parts> {
    match (count, list.raw_get(1)?, list.raw_get(2)?) {
        (1, Value::Table(named), _) => named_parts(&named),
        (1, ..) => Err(refusal(
            "calling server.register_function with a single argument is only applicable to Lua table \
             (representing named arguments).",
        )),
        (2, Value::String(name), Value::Function(callback)) => {
            Ok(Parts { name: Some(name), callback: Some(callback), ..Parts::default() })
        }
        (2, Value::String(_), _) => Err(refusal("second argument to server.register_function must be a function")),
        (2, ..) => Err(refusal("first argument to server.register_function must be a string")),
        _ => Err(refusal("wrong number of arguments to server.register_function")),
    }
}

fn named_parts(named: &Table) -> Result<Parts> {
    let mut parts = Parts::default();
    let mistyped =
        |name, expected| refusal(&format!("{name} argument given to server.register_function must be a {expected}"));
    named.for_each(|key: Value, value: Value| {
        let key = key.as_string();
        let key = key.ok_or_else(|| refusal("named argument key given to server.register_function is not a string"))?;
        match (key.to_string_lossy().to_ascii_lowercase().as_str(), value) {
            ("function_name", Value::String(name)) => parts.name = Some(name),
            ("function_name", _) => return Err(mistyped("function_name", "string")),
            ("description", Value::String(text)) => parts.description = Some(text),
            ("description", _) => return Err(mistyped("description", "string")),
            ("callback", Value::Function(callback)) => parts.callback = Some(callback),
            ("callback", _) => return Err(mistyped("callback", "function")),
            ("flags", Value::Table(names)) => parts.flags = flags(&names)?,
            ("flags", _) => {
                return Err(refusal(
                    "flags argument to server.register_function must be a table representing function flags",
                ));
            }
            _ => return Err(refusal("unknown argument given to server.register_function")),
        }
        Ok(())
    })?;
    Ok(parts)
}

fn flags(names: &Table) -> Result<ScriptFlags> {
    let flag = |name: Result<Value>| {
        let flag = name?.as_string().and_then(|name| ScriptFlags::named(&name.as_bytes()));
        flag.ok_or_else(|| refusal("unknown flag given"))
    };
    names.sequence_values().map(flag).collect()
}

fn complete(native: &Native, Parts { name, callback, description, flags }: Parts) -> Result<Registered> {
    let name = name.ok_or_else(|| refusal("server.register_function must get a function name argument"))?;
    let callback = callback.ok_or_else(|| refusal("server.register_function must get a callback argument"))?;
    if !is_valid_name(&name.as_bytes()) {
        return Err(refusal(
            "Function names can only contain letters, numbers, or underscores(_) and must be at least one character \
             long",
        ));
    }
    let description = description.map(|text| text.as_bytes().to_vec());
    if name.as_bytes().len() > MOST_NAME_BYTES || description.as_ref().map_or(0, Vec::len) > MOST_DESCRIPTION_BYTES {
        return Err(refusal(&format!(
            "a function's name can have at most {MOST_NAME_BYTES} bytes, and its description {MOST_DESCRIPTION_BYTES}"
        )));
    }
    let compiled = Compiled(native.lua.create_registry_value(callback)?);
    Ok(Registered { name: name.to_string_lossy(), description, flags, compiled })
}

fn refusal(cause: &str) -> Error {
    Error::runtime(format!("ERR {cause}"))
}
