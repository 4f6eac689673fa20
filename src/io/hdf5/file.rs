//! An open HDF5 file, with the files that it links to.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hdf5_reader::error::Error as Hdf5Error;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::{Dataset, ExternalLinkResolver, Hdf5File, OpenOptions, Storage, StorageBuffer};

use super::damaged;
use crate::error::{Result, refuse};
use crate::io::Source;
use crate::io::source::Shared;

/// Decoded chunks are kept up to this many bytes, as neighbouring slabs may share some.
const CHUNK_CACHE: usize = 4 << 20;
/// Links may lead through so many files.
const MOST_LINKS: usize = 4;

impl Storage for Shared {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_range(&self, offset: u64, len: usize) -> Result<StorageBuffer, Hdf5Error> {
        Ok(StorageBuffer::from_vec(self.bytes_at(offset, len as u64).map_err(std::io::Error::other)?))
    }
}

/// The files that one file's links have led to; `None` for one that cannot be opened.
struct Links {
    folder: PathBuf,
    depth: usize,
    files: Mutex<BTreeMap<String, Option<File>>>,
}

impl Links {
    fn files(&self) -> MutexGuard<'_, BTreeMap<String, Option<File>>> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Data that were moved together keep the paths of the machine that wrote them.
    fn open(&self, name: &str) -> Option<File> {
        let places = [self.folder.join(name), self.folder.join(Path::new(name).file_name()?)];
        let path = places.iter().find(|path| path.is_file()).filter(|_| self.depth < MOST_LINKS)?;
        File::at_depth(Source::open(path).ok()?, self.depth + 1).ok()
    }
}

impl ExternalLinkResolver for Links {
    fn resolve_external_link(&self, name: &str) -> Result<Option<Hdf5File>, Hdf5Error> {
        Ok(self.files().entry(name.into()).or_insert_with(|| self.open(name)).as_ref().map(|file| file.main.clone()))
    }
}

pub(in crate::io) struct File {
    pub(super) main: Hdf5File,
    links: Arc<Links>,
}

impl File {
    pub(in crate::io) fn open(source: Source) -> Result<Self> {
        Self::at_depth(source, 0)
    }

    fn at_depth(source: Source, depth: usize) -> Result<Self> {
        let links = Arc::new(Links { folder: source.folder.clone(), depth, files: Mutex::default() });
        let options = OpenOptions {
            chunk_cache_bytes: CHUNK_CACHE,
            external_link_resolver: Some(links.clone()),
            #[cfg(feature = "hdf5-filters")]
            filter_registry: Some(super::filters::registry()),
            ..OpenOptions::default()
        };
        Ok(Self {
            main: Hdf5File::from_storage_with_options(Arc::new(source.shared()), options).map_err(damaged)?,
            links,
        })
    }

    /// The files that links have led to, and that are missing or damaged.
    pub(super) fn broken_links(&self) -> Vec<String> {
        let of_link =
            |(name, file): (&String, &Option<File>)| file.as_ref().map_or(vec![name.clone()], File::broken_links);
        self.links.files().iter().flat_map(of_link).collect()
    }

    /// `None` if it has no such dataset.
    pub(super) fn find(&self, path: &str) -> Result<Option<Dataset>> {
        fn is_absent(error: &Hdf5Error) -> bool {
            match error {
                Hdf5Error::Context { source, .. } => is_absent(source),
                other => matches!(other, Hdf5Error::DatasetNotFound(_) | Hdf5Error::GroupNotFound(_)),
            }
        }
        // Which links are broken is found anew, to know whether this path has one.
        self.links.files().retain(|_, file| file.is_some());
        let name = path.trim_start_matches('/');
        let dataset = match self.main.dataset(path) {
            Err(error) if is_absent(&error) => match &self.broken_links()[..] {
                [] => return Ok(None),
                [link, ..] => refuse!(Format, "{name} is a link to {link}, which is missing or cannot be read"),
            },
            other => other.map_err(damaged)?,
        };
        if has_room_for_chunks(&dataset) && self.has_fixed_array(dataset.address()) {
            refuse!(
                Format,
                "{name} has room to grow along an inner axis, and such chunks cannot be put in order; h5repack -l CONTI IN \
                 out.h5 converts it"
            );
        }
        Ok(Some(dataset))
    }

    /// Whether this file, or one that it links to, has a dataset at that address with this kind of index.
    fn has_fixed_array(&self, address: u64) -> bool {
        let is_one = |message: &HdfMessage| {
            matches!(message, HdfMessage::DataLayout(own)
                if matches!(own.layout, DataLayout::Chunked { chunk_indexing: Some(ChunkIndexing::FixedArray { .. }), .. }))
        };
        self.main.get_or_parse_header(address).is_ok_and(|header| header.messages.iter().any(is_one))
            || self.links.files().values().flatten().any(|file| file.has_fixed_array(address))
    }
}

/// A fixed array numbers its chunks by the largest shape, and the crate by the present one.
fn has_room_for_chunks(dataset: &Dataset) -> bool {
    let (Some(largest), Some(chunk)) = (dataset.max_dims(), dataset.chunks()) else { return false };
    let count = |side: u64, chunk: u32| side.div_ceil(chunk.max(1).into());
    let mut inner_axes = dataset.shape().iter().zip(largest).zip(chunk).skip(1);
    inner_axes.any(|((&side, &largest), chunk)| count(side, chunk) != count(largest, chunk))
}
