//! Places as the scores of a sorted set.
//!
//! The map is a grid of 2^26 columns and rows. A score has the bits of a column and of a row in turn, from the highest:
//!
//! ```text
//! | column bit 25 | row bit 25 | column bit 24 | row bit 24 | ... | column bit 0 | row bit 0 |
//! ```
//!
//! So each square of a coarser grid is one range of scores. The arithmetic rounds as Redis's does, since its last digits
//! are in scores and replies.

use std::ops::Range;

/// The map ends where the Web Mercator projection does.
const MOST_LATITUDE: f64 = 85.051_128_78;
const MOST_LONGITUDE: f64 = 180.0;

/// In degrees.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Position {
    pub longitude: f64,
    pub latitude: f64,
}

impl Position {
    pub fn is_on_map(self) -> bool {
        self.longitude.abs() <= MOST_LONGITUDE && self.latitude.abs() <= MOST_LATITUDE
    }

    pub fn score(self) -> f64 {
        Cell::around(self, Cell::FINEST_LEVEL).number() as f64
    }

    /// The middle of the cell that a score stands for. Any score gives some place on the map.
    pub fn of_score(score: f64) -> Self {
        let number = score as i64 as u64;
        let cell = Cell { level: Cell::FINEST_LEVEL, column: gather(number >> 1), row: gather(number) };
        let middle = |span: Range<f64>, most: f64| ((span.start + span.end) / 2.0).clamp(-most, most);
        Self { longitude: middle(cell.longitudes(), MOST_LONGITUDE), latitude: middle(cell.latitudes(), MOST_LATITUDE) }
    }

    /// The standard geohash, whose map reaches the poles. A score has the bits for ten letters, and the last is `0`.
    pub fn text(self) -> [u8; 11] {
        const LETTERS: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let level = Cell::FINEST_LEVEL;
        let number = Cell { row: line_of(self.latitude, 90.0, level), ..Cell::around(self, level) }.number();
        let letter = |index: usize| if index < 10 { (number >> (47 - 5 * index)) as usize % 32 } else { 0 };
        std::array::from_fn(|index| LETTERS[letter(index)])
    }
}

/// A square of the grid that has 2^`level` columns and rows. The map's very edge is a column or row of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell {
    level: u32,
    column: u32,
    row: u32,
}

impl Cell {
    pub const FINEST_LEVEL: u32 = 26;

    pub fn around(position: Position, level: u32) -> Self {
        let column = line_of(position.longitude, MOST_LONGITUDE, level);
        Self { level, column, row: line_of(position.latitude, MOST_LATITUDE, level) }
    }

    /// The cell so many columns to the east and rows to the north, coming round at the edges.
    pub fn moved(self, east: i32, north: i32) -> Self {
        let moved = |line: u32, by| if by == 0 { line } else { line.wrapping_add_signed(by) % (1 << self.level) };
        Self { level: self.level, column: moved(self.column, east), row: moved(self.row, north) }
    }

    pub fn longitudes(self) -> Range<f64> {
        degrees_of(self.column, MOST_LONGITUDE, self.level)
    }

    pub fn latitudes(self) -> Range<f64> {
        degrees_of(self.row, MOST_LATITUDE, self.level)
    }

    /// The scores of the places in it.
    pub fn scores(self) -> Range<f64> {
        let finer_bits = 2 * (Self::FINEST_LEVEL - self.level);
        (self.number() << finer_bits) as f64..((self.number() + 1) << finer_bits) as f64
    }

    fn number(self) -> u64 {
        spread(self.column) << 1 | spread(self.row)
    }
}

/// The column or row that has `degrees`, on an axis from `-most` to `most`.
fn line_of(degrees: f64, most: f64, level: u32) -> u32 {
    ((degrees + most) / (2.0 * most) * f64::from(1 << level)) as u32
}

fn degrees_of(line: u32, most: f64, level: u32) -> Range<f64> {
    let edge = |line: f64| line / f64::from(1 << level) * (2.0 * most) - most;
    edge(line.into())..edge(f64::from(line) + 1.0)
}

/// Ones in the lower half of every `2 * width` bits.
const fn lower_halves(width: u32) -> u64 {
    u64::MAX / ((1 << width) + 1)
}

/// Moves bit n to bit 2n.
#[inline]
fn spread(line: u32) -> u64 {
    [16, 8, 4, 2, 1].into_iter().fold(line.into(), |bits: u64, width| (bits | bits << width) & lower_halves(width))
}

/// Moves bit 2n to bit n, and drops the others.
#[inline]
fn gather(bits: u64) -> u32 {
    let close_gaps = |bits: u64, width| (bits & lower_halves(width)) | (bits & lower_halves(width)) >> width;
    [1, 2, 4, 8, 16].into_iter().fold(bits, close_gaps) as u32
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(512))]

        #[test]
        fn a_score_gives_back_a_place_in_the_same_cell(longitude in -180.0..180.0, latitude in -85.0..85.0) {
            let score = Position { longitude, latitude }.score();
            let read = Position::of_score(score);
            prop_assert!((read.longitude - longitude).abs() < 3e-6 && (read.latitude - latitude).abs() < 2e-6);
            prop_assert_eq!(read.score(), score);
        }

        #[test]
        fn only_its_own_cell_has_a_place(longitude in -180.0..180.0, latitude in -85.0..85.0, level in 1..=26u32) {
            let position = Position { longitude, latitude };
            let cell = Cell::around(position, level);
            prop_assert!(cell.longitudes().contains(&longitude) && cell.latitudes().contains(&latitude));
            for (east, north) in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)] {
                prop_assert_eq!(cell.moved(east, north).scores().contains(&position.score()), (east, north) == (0, 0));
            }
        }

        #[test]
        fn any_score_is_on_the_map(score: f64) {
            prop_assert!(Position::of_score(score).is_on_map());
        }
    }
}
