//! Lua's own stack, behind a safe type.
//!
//! `mlua` moves every value that it touches to a second stack and back, which was a third of a short script's cost. So
//! what every script does goes through here: its arguments, its commands, their replies and its result.
//!
//! Lua must never raise an error through these calls. It has three reasons to: the memory limit, which is lifted while
//! Rust code runs; a bad key, which is checked; and a metamethod, which raw access does not run.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::{ptr, slice};

use mlua::{Function, Lua, RegistryKey, ffi};

/// The room that Lua gives a function, and that is asked for when that runs out.
const SLOTS_AT_ONCE: c_int = ffi::LUA_MINSTACK;

/// An interpreter, with the address of its main thread.
pub struct Machine {
    pub lua: Lua,
    state: *mut ffi::lua_State,
}

impl Machine {
    pub fn new(lua: Lua) -> mlua::Result<Self> {
        let mut state = ptr::null_mut();
        // SAFETY: the closure only notes the address, which lasts as long as `lua`.
        unsafe { lua.exec_raw::<()>((), |main| state = main) }?;
        Ok(Self { lua, state })
    }

    /// Runs `work` on the main thread, whose stack is as before afterwards.
    #[inline]
    pub fn with_stack<R>(&self, limit_bytes: usize, work: impl FnOnce(&mut Stack) -> R) -> R {
        // SAFETY: the state is alive.
        let top = unsafe { ffi::lua_gettop(self.state) };
        let mut stack = Stack { lua: &self.lua, state: self.state, floor: top, top, ceiling: top, limit_bytes };
        let result = work(&mut stack);
        stack.clear();
        result
    }
}

/// A function that Lua calls with its arguments on the stack.
pub trait Direct {
    /// Leaves on top the one value to return, or to raise.
    fn call(stack: &mut Stack) -> Result<(), Raise>;
}

pub struct Raise;

pub fn direct_function<D: Direct>(lua: &Lua) -> mlua::Result<Function> {
    unsafe extern "C-unwind" fn enter<D: Direct>(state: *mut ffi::lua_State) -> c_int {
        // SAFETY: Lua calls this with one of its own threads, and `mlua` made the interpreter.
        let (lua, top) = unsafe { (Lua::get_or_init_from_ptr(state), ffi::lua_gettop(state)) };
        let limit_bytes = set_limit(lua, 0);
        let mut stack = Stack { lua, state, floor: 0, top, ceiling: top + SLOTS_AT_ONCE, limit_bytes };
        let outcome = D::call(&mut stack);
        assert!(stack.top > 0, "there is a value to return");
        set_limit(lua, limit_bytes);
        match outcome {
            Ok(()) => 1,
            // SAFETY: the jump passes only this frame, which has nothing to drop.
            Err(Raise) => unsafe { ffi::lua_error(state) },
        }
    }
    // SAFETY: see above.
    unsafe { lua.create_c_function(enter::<D>) }
}

/// Returns the limit that was in force.
#[inline]
fn set_limit(lua: &Lua, limit_bytes: usize) -> usize {
    lua.set_memory_limit(limit_bytes).expect("the interpreter has mlua's allocator")
}

#[derive(Clone, Copy)]
pub enum Item<'a> {
    Nil,
    Boolean(bool),
    Number(f64),
    String(&'a [u8]),
    Table,
    Other,
}

/// A place on the stack.
#[derive(Clone, Copy)]
pub struct Slot(c_int);

pub struct Stack<'a> {
    pub lua: &'a Lua,
    state: *mut ffi::lua_State,
    /// Values up to here are not this holder's to remove.
    floor: c_int,
    top: c_int,
    /// Lua has promised room up to here.
    ceiling: c_int,
    /// What the heap may grow to, though nothing here enforces that.
    pub limit_bytes: usize,
}

impl Stack<'_> {
    #[inline]
    pub fn top(&self) -> Slot {
        Slot(self.top)
    }

    /// From the bottom.
    #[inline]
    pub fn items(&self) -> impl ExactSizeIterator<Item = Item<'_>> {
        (self.floor + 1..self.top + 1).map(|index| self.get(Slot(index)))
    }

    #[inline]
    pub fn get(&self, Slot(index): Slot) -> Item<'_> {
        assert!((1..=self.top).contains(&index));
        // SAFETY: the slot exists. A string does not move, and it stays there while `self` is borrowed.
        unsafe {
            match ffi::lua_type(self.state, index) {
                ffi::LUA_TNIL => Item::Nil,
                ffi::LUA_TBOOLEAN => Item::Boolean(ffi::lua_toboolean(self.state, index) != 0),
                ffi::LUA_TNUMBER => Item::Number(ffi::lua_tonumber(self.state, index)),
                ffi::LUA_TSTRING => {
                    let mut length = 0;
                    let start = ffi::lua_tolstring(self.state, index, &mut length);
                    Item::String(slice::from_raw_parts(start.cast(), length))
                }
                ffi::LUA_TTABLE => Item::Table,
                _ => Item::Other,
            }
        }
    }

    /// Removes all that is above `slot`.
    #[inline]
    pub fn truncate(&mut self, Slot(index): Slot) {
        assert!((self.floor..=self.top).contains(&index));
        // SAFETY: the stack only shrinks.
        unsafe { ffi::lua_settop(self.state, index) };
        self.top = index;
    }

    #[inline]
    pub fn pop(&mut self) {
        self.truncate(Slot(self.top - 1));
    }

    #[inline]
    pub fn clear(&mut self) {
        self.truncate(Slot(self.floor));
    }

    /// Makes room for one value, which the caller must push.
    #[inline]
    fn grow(&mut self) -> Slot {
        if self.top == self.ceiling {
            // SAFETY: with no limit on memory, it reports a failure and does not raise it.
            let has_room = unsafe { ffi::lua_checkstack(self.state, SLOTS_AT_ONCE) } != 0;
            assert!(has_room, "nesting is limited to far less than Lua's 8,000 slots");
            self.ceiling += SLOTS_AT_ONCE;
        }
        self.top += 1;
        self.top()
    }

    /// A table is a new and empty one, and anything else is nil.
    #[inline]
    pub fn push(&mut self, item: Item) -> Slot {
        let slot = self.grow();
        // SAFETY: there is room.
        unsafe {
            match item {
                Item::Boolean(is_true) => ffi::lua_pushboolean(self.state, is_true.into()),
                Item::Number(number) => ffi::lua_pushnumber(self.state, number),
                Item::String(bytes) => ffi::lua_pushlstring_(self.state, bytes.as_ptr().cast(), bytes.len()),
                Item::Table => ffi::lua_createtable(self.state, 0, 0),
                Item::Nil | Item::Other => ffi::lua_pushnil(self.state),
            }
        }
        slot
    }

    /// With room for so many elements, and other fields.
    #[inline]
    pub fn push_table(&mut self, elements: usize, fields: usize) -> Slot {
        const MOST_RESERVED: usize = 1 << 24;
        let (slot, [elements, fields]) =
            (self.grow(), [elements, fields].map(|count| count.min(MOST_RESERVED) as c_int));
        // SAFETY: there is room, and Lua can make a table of that size.
        unsafe { ffi::lua_createtable(self.state, elements, fields) };
        slot
    }

    #[inline]
    pub fn push_registered(&mut self, key: &RegistryKey) -> Slot {
        let slot = self.grow();
        // SAFETY: there is room, and any number can be looked up in the registry.
        unsafe { ffi::lua_rawgeti_(self.state, ffi::LUA_REGISTRYINDEX, key.id()) };
        slot
    }

    /// Pushes `table[name]`.
    #[inline]
    pub fn push_field(&mut self, table: Slot, name: &str) -> Item<'_> {
        let (table, slot) = (self.table_index(table), self.push(Item::String(name.as_bytes())));
        // SAFETY: it is a table, and its value takes the place of the name.
        unsafe { ffi::lua_rawget_(self.state, table) };
        self.get(slot)
    }

    /// Pushes `table[position]`.
    #[inline]
    pub fn push_element(&mut self, table: Slot, position: usize) -> Item<'_> {
        let (table, slot) = (self.table_index(table), self.grow());
        // SAFETY: it is a table, and there is room.
        unsafe { ffi::lua_rawgeti_(self.state, table, position as c_int) };
        self.get(slot)
    }

    /// Pops a value into `table[position]`.
    #[inline]
    pub fn set_element(&mut self, table: Slot, position: usize) {
        let table = self.table_index(table);
        assert!(self.top > self.floor);
        // SAFETY: it is a table, and there is a value.
        unsafe { ffi::lua_rawseti_(self.state, table, position as c_int) };
        self.top -= 1;
    }

    /// Pops a value and then its key into `table`. A pair whose key Lua would refuse is dropped.
    #[inline]
    pub fn set_pair(&mut self, table: Slot) {
        let (table, rest) = (self.table_index(table), Slot(self.top - 2));
        assert!(rest.0 >= self.floor);
        match self.get(Slot(self.top - 1)) {
            Item::Nil => return self.truncate(rest),
            Item::Number(number) if number.is_nan() => return self.truncate(rest),
            // SAFETY: it is a table, and the key is valid.
            _ => unsafe { ffi::lua_rawset(self.state, table) },
        }
        self.top = rest.0;
    }

    /// Calls `visit` with each key of `table` and its value. It must add nothing to that table.
    pub fn for_each_pair<E>(
        &mut self,
        table: Slot,
        mut visit: impl FnMut(&mut Self, Slot, Slot) -> Result<(), E>,
    ) -> Result<(), E> {
        let (table, floor, before) = (self.table_index(table), self.floor, self.top());
        let (key, mut outcome) = (self.push(Item::Nil), Ok(()));
        while outcome.is_ok() {
            let value = self.grow();
            // SAFETY: it is a table, and the floor has kept on top the key that the last step gave.
            if unsafe { ffi::lua_next(self.state, table) } == 0 {
                self.top = before.0;
                break;
            }
            self.floor = value.0;
            outcome = visit(self, key, value);
            self.floor = floor;
            self.truncate(key);
        }
        self.truncate(before);
        outcome
    }

    /// Calls `function` with all that is above it, under the memory limit. What it returns, or else what `handler` makes
    /// of its error, takes their place.
    #[inline]
    pub fn call(&mut self, Slot(function): Slot, Slot(handler): Slot) -> Result<(), Raise> {
        assert!(self.floor < handler && handler < function && function <= self.top);
        set_limit(self.lua, self.limit_bytes);
        // SAFETY: the slots exist, and every error ends here.
        let status = unsafe { ffi::lua_pcall(self.state, self.top - function, 1, handler) };
        set_limit(self.lua, 0);
        self.top = function;
        if status == ffi::LUA_OK { Ok(()) } else { Err(Raise) }
    }

    #[inline]
    fn table_index(&self, slot: Slot) -> c_int {
        assert!(matches!(self.get(slot), Item::Table));
        slot.0
    }
}
