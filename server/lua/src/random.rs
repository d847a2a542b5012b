//! `math.random`, on POSIX's 48-bit generator, so that a seed gives the numbers that it gives in Redis.

use std::cell::Cell;
use std::rc::Rc;

use mlua::{Lua, Result, Table, Value};

use crate::native::Natives;

pub struct Random(Cell<u64>);

impl Random {
    pub fn new() -> Self {
        Self(Cell::new(fastrand::u64(..1 << 48)))
    }

    pub fn seed(&self, seed: u32) {
        self.0.set(u64::from(seed) << 16 | 0x330E);
    }

    /// From 0 up to, but never, 1.
    fn fraction(&self) -> f64 {
        const STEPS: u64 = i32::MAX as u64;
        self.0.set(self.0.get().wrapping_mul(0x5_DEEC_E66D).wrapping_add(0xB) % (1 << 48));
        ((self.0.get() >> 17) % STEPS) as f64 / STEPS as f64
    }
}

pub fn library(lua: &Lua, random: &Rc<Random>) -> Result<Table> {
    let (library, drawn, seeded) = (Natives::new(lua)?, Rc::clone(random), Rc::clone(random));
    library.add("random", move |native, (first, second): (Value, Value)| {
        let (least, most, position) = match (native.optional_number(&first, 1)?, native.optional_number(&second, 2)?) {
            (None, _) => return Ok(drawn.fraction()),
            (Some(most), None) => (1.0, most.trunc(), 1),
            (Some(least), Some(most)) => (least.trunc(), most.trunc(), 2),
        };
        if least > most {
            return Err(native.bad_argument(position, "interval is empty"));
        }
        Ok((drawn.fraction() * (most - least + 1.0)).floor() + least)
    })?;
    library.add("randomseed", move |native, seed: Value| {
        native.number(&seed, 1).map(|seed| seeded.seed(seed as i64 as u32))
    })?;
    Ok(library.table)
}
