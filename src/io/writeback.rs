//! Has the disk store the start of a file while its end is still being written.

use std::fs::File;
use std::io::{self, Write};

/// With pieces of 1 to 8 MiB, writing and syncing a large file takes a third less time.
const PIECE: u64 = 2 << 20;

pub(super) struct Writeback {
    pub(super) file: File,
    written: u64,
}

impl Writeback {
    /// Of an empty `file`.
    pub(super) fn new(file: File) -> Self {
        Self { file, written: 0 }
    }
}

impl Write for Writeback {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let room = (PIECE - self.written % PIECE) as usize;
        let count = self.file.write(&bytes[..bytes.len().min(room)])?;
        self.written += count as u64;
        // On this advice Linux starts to store the piece, and does not wait. An error shows when the file is synced.
        #[cfg(target_os = "linux")]
        if count == room {
            let len = std::num::NonZeroU64::new(PIECE);
            _ = rustix::fs::fadvise(&self.file, self.written - PIECE, len, rustix::fs::Advice::DontNeed);
        }
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writes_that_straddle_pieces_arrive_whole() {
        let bytes: Vec<u8> = (0..3 * PIECE + 5).map(|index| (index % 251) as u8).collect();
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut writer = Writeback::new(file.reopen().unwrap());
        bytes.chunks(PIECE as usize + 1001).for_each(|run| writer.write_all(run).unwrap());
        assert!(std::fs::read(file.path()).unwrap() == bytes);
    }
}
