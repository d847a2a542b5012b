//! Writing a whole intset at once.

use super::{Intset, width_of};

impl<'a> Intset<&'a [u8]> {
    /// Overwrites `storage` with an intset of `members`, which must be distinct and ascending.
    pub fn from_ascending(members: &[i64], storage: &'a mut Vec<u8>) -> Self {
        debug_assert!(members.is_sorted_by(|left, right| left < right));
        let width = width_of(*members.first().unwrap_or(&0)).max(width_of(*members.last().unwrap_or(&0)));
        storage.clear();
        storage.push(width as u8);
        match width {
            2 => storage.extend(members.iter().flat_map(|&member| (member as i16).to_le_bytes())),
            4 => storage.extend(members.iter().flat_map(|&member| (member as i32).to_le_bytes())),
            _ => storage.extend(members.iter().flat_map(|&member| member.to_le_bytes())),
        }
        Self(storage)
    }
}
