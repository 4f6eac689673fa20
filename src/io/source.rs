//! The bytes of a file, a pipe or a compressed stream.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::{foreign, is_standard_stream};
use crate::error::{Error, Result, refuse};
use crate::memory;

/// What unpacks to more than this goes to a temporary file, so that it can be read a piece at a time.
const MOST_IN_MEMORY: usize = 32 << 20;
const GZIP_MARK: [u8; 3] = [0x1F, 0x8B, 8];

pub(super) trait Bytes: BufRead + Seek + Send {}
impl<T: BufRead + Seek + Send> Bytes for T {}

pub(super) struct Source {
    pub(super) bytes: Box<dyn Bytes>,
    pub(super) len: u64,
    /// The name of the image that is wanted.
    pub(super) dataset: Option<String>,
    /// Where the files lie that this one links to.
    pub(super) folder: PathBuf,
}

impl Source {
    fn new(bytes: impl Bytes + 'static, len: u64) -> Self {
        Self { bytes: Box::new(bytes), len, dataset: None, folder: PathBuf::new() }
    }

    pub(super) fn open(path: &Path) -> Result<Self> {
        if is_standard_stream(path) {
            return Self::from_stream(io::stdin());
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_dir() {
            foreign::refuse_folder(path)?;
            refuse!(Format, "this is a folder, not an image file");
        }
        if !metadata.is_file() {
            return Self::from_stream(file);
        }
        let source = Self::new(BufReader::new(file), metadata.len()).without_gzip()?;
        Ok(Self { folder: path.parent().map(Into::into).unwrap_or_default(), ..source })
    }

    /// A pipe cannot seek, so it is read to its end first.
    pub(super) fn from_stream(mut stream: impl Read) -> Result<Self> {
        let mut bytes = Vec::new();
        stream.read_to_end(&mut bytes)?;
        let len = bytes.len() as u64;
        Self::new(io::Cursor::new(bytes), len).without_gzip()
    }

    fn without_gzip(mut self) -> Result<Self> {
        if !self.bytes.fill_buf()?.starts_with(&GZIP_MARK) {
            return Ok(self);
        }
        Self::unpacked(flate2::bufread::MultiGzDecoder::new(self.bytes), memory::available())
    }

    /// All of a compressed `stream`, unless that is more than so many bytes.
    pub(super) fn unpacked(stream: impl Read, most: u64) -> Result<Self> {
        let mut store = tempfile::spooled_tempfile(MOST_IN_MEMORY);
        let len = io::copy(&mut stream.take(most.saturating_add(1)), &mut store).map_err(|error| {
            if error.raw_os_error().is_some() {
                Error::Io(io::Error::new(error.kind(), format!("cannot unpack it into the temporary folder: {error}")))
            } else {
                Error::Format(format!("the compressed data are damaged or truncated: {error}"))
            }
        })?;
        if len > most {
            refuse!(TooLarge, "the compressed data unpack to more than {}; unpack them first", memory::size(most));
        }
        store.rewind()?;
        Ok(Self::new(BufReader::new(store), len))
    }

    /// So many bytes from this one on, if the file has them.
    pub(super) fn bytes_at(&mut self, offset: u64, len: u64) -> Result<Vec<u8>> {
        if offset.saturating_add(len) > self.len {
            refuse!(Format, "the file is truncated or damaged: it points to bytes beyond its end");
        }
        memory::check(len, "reading this file")?;
        let mut bytes = vec![0; len as usize];
        self.bytes.seek(SeekFrom::Start(offset))?;
        self.bytes.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    pub(super) fn shared(self) -> Shared {
        Shared { len: self.len, position: 0, source: Arc::new(Mutex::new(self)) }
    }
}

/// A source with several readers, each at its own position.
#[derive(Clone)]
pub(super) struct Shared {
    source: Arc<Mutex<Source>>,
    pub(super) len: u64,
    position: u64,
}

impl Shared {
    pub(super) fn source(&self) -> Source {
        Source::new(BufReader::new(self.clone()), self.len)
    }

    pub(super) fn bytes_at(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        self.source.lock().unwrap_or_else(PoisonError::into_inner).bytes_at(offset, len)
    }
}

impl Read for Shared {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut source = self.source.lock().unwrap_or_else(PoisonError::into_inner);
        source.bytes.seek(SeekFrom::Start(self.position))?;
        let count = source.bytes.read(buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Shared {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.len.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
