//! Bytes that are written at one end and read from anywhere, by offset. The oldest can move from memory to a file.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

const BLOCK_BYTES: usize = 16 * 1024;
/// A file's space is given back this much at a time.
const HOLE_BYTES: u64 = 1 << 20;

pub struct Tape {
    start: u64,
    end: u64,
    /// Where the first block begins. All but the last are full.
    memory_start: u64,
    blocks: VecDeque<Vec<u8>>,
    /// What is before the blocks.
    spool: Option<Spool>,
}

/// A file with no name, which goes when it is closed.
struct Spool {
    file: File,
    /// The offset of its first byte, and of the first that takes space.
    origin: u64,
    kept_start: u64,
    most_bytes: u64,
}

/// Where a tape may keep what does not fit in memory.
#[derive(Clone)]
pub struct SpoolPlace {
    pub folder: String,
    pub most_bytes: u64,
    /// Whether it is also limited to half of what is free there.
    pub spares_half: bool,
}

impl Tape {
    pub fn starting_at(offset: u64) -> Self {
        Self { start: offset, end: offset, memory_start: offset, blocks: VecDeque::new(), spool: None }
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.blocks.len() * BLOCK_BYTES
    }

    pub fn spooled_bytes(&self) -> u64 {
        self.memory_start.saturating_sub(self.start)
    }

    pub fn append(&mut self, mut bytes: &[u8]) {
        self.end += bytes.len() as u64;
        while !bytes.is_empty() {
            let last = self.blocks.pop_back_if(|block| block.len() < BLOCK_BYTES);
            let mut block = last.unwrap_or_else(|| Vec::with_capacity(BLOCK_BYTES));
            let (fitting, rest) = bytes.split_at(bytes.len().min(BLOCK_BYTES - block.len()));
            block.extend_from_slice(fitting);
            self.blocks.push_back(block);
            bytes = rest;
        }
    }

    /// Appends up to `most_bytes` from `offset` on, which the tape must have. Returns how many.
    pub fn read(&self, offset: u64, most_bytes: usize, output: &mut Vec<u8>) -> io::Result<usize> {
        assert!((self.start..=self.end).contains(&offset));
        let earlier_bytes = output.len();
        if let Some(spool) = self.spool.as_ref().filter(|_| offset < self.memory_start) {
            output.resize(earlier_bytes + most_bytes.min((self.memory_start - offset) as usize), 0);
            let outcome = spool.file.read_exact_at(&mut output[earlier_bytes..], offset - spool.origin);
            outcome.inspect_err(|_| output.truncate(earlier_bytes))?;
        } else {
            let place = (offset - self.memory_start) as usize;
            let mut skipped_bytes = place % BLOCK_BYTES;
            for block in self.blocks.range(place / BLOCK_BYTES..).take(most_bytes / BLOCK_BYTES + 2) {
                let (bytes, room) =
                    (&block[std::mem::take(&mut skipped_bytes)..], earlier_bytes + most_bytes - output.len());
                output.extend_from_slice(&bytes[..bytes.len().min(room)]);
            }
        }
        Ok(output.len() - earlier_bytes)
    }

    /// Nothing before `offset` will be read again.
    pub fn release_before(&mut self, offset: u64) {
        self.start = offset.clamp(self.start, self.end);
        self.spool.take_if(|_| self.start >= self.memory_start);
        self.spool.iter_mut().for_each(|spool| spool.release_before(self.start));
        while self.memory_start + BLOCK_BYTES as u64 <= self.start {
            self.blocks.pop_front();
            self.memory_start += BLOCK_BYTES as u64;
        }
    }

    /// Moves the oldest blocks to a file, until about `most_bytes` are left in memory.
    pub fn spill_down_to(&mut self, most_bytes: usize, place: &SpoolPlace) -> io::Result<()> {
        while self.blocks.len() > 1 && self.memory_bytes() > most_bytes {
            let spooled_bytes = self.spooled_bytes();
            let spool = match &mut self.spool {
                Some(spool) => spool,
                None => self.spool.insert(Spool::create(place, self.memory_start)?),
            };
            if spooled_bytes >= spool.most_bytes {
                return Err(io::Error::other(format!("it is over the limit of {} bytes", spool.most_bytes)));
            }
            spool.file.write_all_at(&self.blocks[0], self.memory_start - spool.origin)?;
            self.blocks.pop_front();
            self.memory_start += BLOCK_BYTES as u64;
        }
        Ok(())
    }
}

impl Spool {
    fn create(SpoolPlace { folder, most_bytes, spares_half }: &SpoolPlace, origin: u64) -> io::Result<Self> {
        let free_bytes = || rustix::fs::statvfs(Path::new(folder)).map(|disk| disk.f_bavail * disk.f_frsize);
        let most_bytes = if *spares_half { (free_bytes()? / 2).min(*most_bytes) } else { *most_bytes };
        Ok(Self { file: tempfile::tempfile_in(folder)?, origin, kept_start: origin, most_bytes })
    }

    /// Where holes cannot be made, the space comes back when the file is closed.
    fn release_before(&mut self, offset: u64) {
        let length = offset.saturating_sub(self.kept_start) / HOLE_BYTES * HOLE_BYTES;
        #[cfg(target_os = "linux")]
        if length > 0 {
            use rustix::fs::{FallocateFlags, fallocate};
            let hole = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
            _ = fallocate(&self.file, hole, self.kept_start - self.origin, length);
        }
        self.kept_start += length;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_back_what_was_written_wherever_that_is_kept() {
        let folder = tempfile::tempdir().unwrap();
        let place =
            SpoolPlace { folder: folder.path().to_str().unwrap().to_owned(), most_bytes: u64::MAX, spares_half: true };
        for seed in 0..20 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (origin, mut all) = (random.u64(..100_000), Vec::new());
            let mut tape = Tape::starting_at(origin);
            for _ in 0..300 {
                let somewhere = random.u64(tape.start()..=tape.end());
                match random.u8(..10) {
                    0..4 => {
                        let (earlier, count) = (all.len(), random.usize(..3 * BLOCK_BYTES));
                        all.extend((0..count).map(|_| random.u8(..)));
                        tape.append(&all[earlier..]);
                    }
                    4 => tape.release_before(if random.bool() { somewhere } else { tape.start() + 7 }),
                    5 => tape.spill_down_to(random.usize(..4 * BLOCK_BYTES), &place).unwrap(),
                    _ => {
                        let (mut output, most_bytes) = (vec![1], random.usize(1..3 * BLOCK_BYTES));
                        let count = tape.read(somewhere, most_bytes, &mut output).unwrap();
                        assert!(count <= most_bytes && (count > 0 || somewhere == tape.end()));
                        assert!(output[1..] == all[(somewhere - origin) as usize..][..count], "seed {seed}");
                    }
                }
            }
        }
    }
}
