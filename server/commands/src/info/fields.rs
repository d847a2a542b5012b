//! The fields of `INFO`, which keep their types until they are printed.

use std::borrow::Cow;
use std::fmt;

#[derive(Clone, Debug, PartialEq)]
pub enum InfoValue {
    Integer(i64),
    /// A number, and how many decimals to print.
    Decimal(f64, usize),
    Percent(f64),
    Text(String),
    Group(Vec<(Cow<'static, str>, InfoValue)>),
}

impl InfoValue {
    pub fn group(fields: impl IntoIterator<Item = (impl Into<Cow<'static, str>>, Self)>) -> Self {
        Self::Group(fields.into_iter().map(|(name, value)| (name.into(), value)).collect())
    }
}

#[derive(Debug, Default)]
pub struct Fields(Vec<(Cow<'static, str>, InfoValue)>);

impl Fields {
    pub fn iter(&self) -> impl Iterator<Item = (&str, &InfoValue)> {
        self.0.iter().map(|(name, value)| (name.as_ref(), value))
    }

    pub fn add(&mut self, name: impl Into<Cow<'static, str>>, value: impl Into<InfoValue>) {
        self.0.push((name.into(), value.into()));
    }

    /// Adds a size, and the same again for people under `name_human`.
    pub fn add_size(&mut self, name: &'static str, bytes: usize) {
        let scale = bytes.max(1).ilog(1024).min(5);
        let unit = ["B", "K", "M", "G", "T", "P"][scale as usize];
        let decimals = if scale == 0 { 0 } else { 2 };
        self.add(name, bytes);
        self.add(format!("{name}_human"), format!("{:.decimals$}{unit}", bytes as f64 / 1024f64.powi(scale as i32)));
    }
}

impl fmt::Display for Fields {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|(name, value)| write!(out, "{name}:{value}\r\n"))
    }
}

impl fmt::Display for InfoValue {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Integer(number) => write!(out, "{number}"),
            Self::Decimal(number, decimals) => write!(out, "{number:.decimals$}"),
            Self::Percent(number) => write!(out, "{number:.2}%"),
            Self::Text(text) => out.write_str(&text.replace(['\r', '\n'], " ")),
            Self::Group(fields) => out
                .write_str(&fields.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(",")),
        }
    }
}

macro_rules! conversions {
    ($($($type:ty),+ => |$value:ident| $converted:expr;)+) => {$($(
        impl From<$type> for InfoValue {
            fn from($value: $type) -> Self {
                $converted
            }
        }
    )+)+};
}

conversions! {
    i64 => |number| Self::Integer(number);
    bool, u16, u32, i32 => |number| Self::Integer(number.into());
    u64, usize => |number| Self::Integer(number.try_into().unwrap_or(i64::MAX));
    f64 => |number| Self::Decimal(number, 2);
    String => |text| Self::Text(text);
    &str => |text| Self::Text(text.to_owned());
}
