//! Gives a restored command the files that `fill` had put into its run's folder.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::files::{self, CodeLocation};
use super::redirects::Redirects;
use crate::model::error::Result;
use crate::model::run::Run;
use crate::model::run_paths::fill_target;
use crate::store::Store;

/// A larger file is copied without looking for paths in it.
const LARGEST_REDIRECTED: u64 = 16 << 20;

/// Lists the filled files of a run, each by the name of its template and by its path within the run's folder.
pub fn filled_files(store: &Store, run: &Run) -> Result<Vec<(PathBuf, PathBuf)>> {
    let place = CodeLocation::of(store, run)?;
    let mut filled = Vec::new();
    for path in run.context.code.iter().flat_map(|code| &code.filled) {
        for name in files::of_run(store, run)?.keys() {
            let name = PathBuf::from(&**name);
            if let Ok(inside) = name.strip_prefix(place.name(path)) {
                let target = fill_target(path).iter().chain(inside).collect();
                filled.push((name, target));
            }
        }
    }
    Ok(filled)
}

/// Copies a filled file from the run's own folder, with the paths in it redirected.
///
/// The program may have changed that file, so the restored template is taken instead if it has nothing to fill.
pub fn copy(
    template: &Path,
    filled: Option<PathBuf>,
    target: &Path,
    redirects: &Redirects,
) -> io::Result<()> {
    let is_plain = crate::files::read(template).is_ok_and(|bytes| !bytes.contains(&b'{'));
    let source = if is_plain {
        Some(template.to_owned())
    } else {
        filled
    };
    let source = source.ok_or(io::ErrorKind::NotFound)?;
    let metadata = source.metadata()?;
    fs::create_dir_all(target.parent().unwrap_or(target))?;
    let mut file = crate::files::create(target)?;
    if metadata.len() > LARGEST_REDIRECTED {
        io::copy(&mut crate::files::open(&source)?, &mut file)?;
    } else {
        let bytes = crate::files::read(&source)?;
        let is_text = !is_plain && !bytes.contains(&0);
        for chunk in bytes.utf8_chunks() {
            let mut text = chunk.valid().to_owned();
            let found = is_text.then(|| redirects.find(chunk.valid()));
            for (range, path) in found.into_iter().flatten().rev() {
                text.replace_range(range, path);
            }
            file.write_all(&[text.as_bytes(), chunk.invalid()].concat())?;
        }
    }
    file.set_permissions(metadata.permissions())
}
