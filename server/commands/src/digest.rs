//! Fingerprints of data that do not depend on its encoding. They equal Redis's, so two servers can be compared.

use std::fmt;

use keelkv_encodings::{DoubleText, End};
use keelkv_keyspace::{Entry, Field, Keyspace};
use sha1::{Digest as _, Sha1};

use crate::prelude::*;

#[derive(Clone, Copy, Default)]
pub(crate) struct Digest([u8; 20]);

impl Digest {
    pub fn of_keyspace(keyspace: &mut Keyspace) -> Self {
        let (mut digest, now_ms) = (Self::default(), keyspace.field_time_ms());
        for index in keyspace.summaries().map(|summary| summary.index).collect::<Vec<_>>() {
            digest.append(&(index as u32).to_be_bytes());
            for entry in keyspace.db(index).entries() {
                digest.include(&Self::of_all(&[entry.key()]).with_value(entry, now_ms).0);
            }
        }
        digest
    }

    /// Adds the key's value, and whether it has a deadline. Fields that are due by `now_ms` are left out.
    pub fn with_value(mut self, entry: &Entry, now_ms: u64) -> Self {
        let value = Value::of(entry);
        let type_number: u32 = match value.value_type() {
            ValueType::String => 0,
            ValueType::Bloom => 5,
            ValueType::List => 1,
            ValueType::Set => 2,
            ValueType::SortedSet => 3,
            ValueType::Hash => 4,
            ValueType::Stream => 6,
        };
        self.append(&type_number.to_be_bytes());
        match value {
            Value::String(string) => self.append(&string.element().text()),
            Value::Bloom(bloom) => {
                self.append(&bloom.header());
                bloom.chunks().for_each(|(_, chunk)| self.append(chunk));
            }
            Value::List(list) => list.for_each(0..list.len(), End::Front, |element| self.append(&element.text())),
            Value::Stream(stream) => stream.log.iter().for_each(|entry| {
                self.append(format!("{}.{}", entry.id.ms, entry.id.sequence).as_bytes());
                entry.fields().flatten().for_each(|text| self.append(&text.text()));
            }),
            Value::Set(set) => set.iter().for_each(|member| self.include(&member.text())),
            Value::SortedSet(set) => {
                set.iter().for_each(|(member, score)| self.include_pair(member, &DoubleText::for_digest(score)))
            }
            Value::Hash(hash) => hash.at(now_ms).fields().for_each(|field| self.include_field(field)),
        }
        if entry.has_deadline() {
            self.include(b"!!expire!!");
        }
        self
    }

    fn of_all(parts: &[&[u8]]) -> Self {
        let mut digest = Self::default();
        parts.iter().for_each(|part| digest.append(part));
        digest
    }

    /// For things whose order does not matter.
    fn include(&mut self, bytes: &[u8]) {
        self.0.iter_mut().zip(Sha1::digest(bytes)).for_each(|(ours, theirs)| *ours ^= theirs);
    }

    fn include_pair(&mut self, name: Element, value: &[u8]) {
        self.include(&Self::of_all(&[&name.text(), value]).0);
    }

    fn include_field(&mut self, field: Field) {
        let mut digest = Self::of_all(&[&field.name.text(), &field.value.text()]);
        if field.deadline_ms.is_some() {
            digest.include(b"!!hexpire!!");
        }
        self.include(&digest.0);
    }

    /// For things whose order does.
    fn append(&mut self, bytes: &[u8]) {
        self.include(bytes);
        self.0 = Sha1::digest(self.0).into();
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
    }
}
