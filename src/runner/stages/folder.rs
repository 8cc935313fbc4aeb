//! Lists the folder of a stage run, to notice when it is emptied or written to.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::model::stage::FolderListing;

/// A folder as it is now.
#[derive(PartialEq)]
pub struct FolderState {
    pub listing: FolderListing,
    /// A hash of the times of its files. Unlike the listing, it changes when the folder is copied.
    times: u64,
}

/// Looks at all files below a folder, without following links. Returns `None` if there is no such folder.
pub fn look(top: &Path) -> Option<FolderState> {
    let mut pending = vec![fs::read_dir(top).ok()?];
    let (mut files, mut sizes, mut times) = (0, 0_u64, 0_u64);
    while let Some(folder) = pending.pop() {
        for entry in folder.flatten() {
            let (path, Ok(metadata)) = (entry.path(), entry.metadata()) else {
                continue;
            };
            if metadata.is_dir() {
                // Python writes this folder whenever it imports a module.
                if entry.file_name() != "__pycache__" {
                    pending.extend(fs::read_dir(path).ok());
                }
                continue;
            }
            let name = path
                .strip_prefix(top)
                .unwrap_or(&path)
                .as_os_str()
                .as_encoded_bytes();
            let modified = (metadata.mtime() << 30) ^ metadata.mtime_nsec();
            // A sum does not depend on the order in which the files are listed.
            files += 1;
            sizes = sizes.wrapping_add(xxh3_64_with_seed(name, metadata.len()));
            times = times.wrapping_add(xxh3_64_with_seed(name, modified as u64));
        }
    }
    Some(FolderState {
        listing: FolderListing {
            files,
            digest: format!("{sizes:016x}"),
        },
        times,
    })
}
