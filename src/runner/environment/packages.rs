//! Lists installed packages from the names of their metadata, which is far faster than asking Python or pip.

use std::path::{Path, PathBuf};

use super::disk::Disk;
use crate::model::environment::Packages;

/// Spells a name as package indexes do, so that `Foo_Bar` and `foo-bar` are one package.
fn normalized(name: &str) -> String {
    let parts = name.split(['-', '_', '.']).filter(|part| !part.is_empty());
    Vec::from_iter(parts).join("-").to_lowercase()
}

/// Lists the packages in a folder of Python's search path.
pub fn in_folder(disk: &mut Disk, folder: &Path) -> Packages {
    let mut packages = Packages::new();
    // An egg is on the search path itself.
    let own_name = folder
        .file_name()
        .and_then(|name| name.to_str()?.strip_suffix(".egg"));
    packages.extend(own_name.and_then(name_and_version));
    for entry in disk.names(folder) {
        let stem = entry
            .strip_suffix(".dist-info")
            .or(entry.strip_suffix(".egg-info"));
        // An interrupted pip leaves folders that begin with `~`.
        let Some(stem) = stem.filter(|stem| stem.starts_with(char::is_alphanumeric)) else {
            continue;
        };
        let Some((name, version)) =
            name_and_version(stem).or_else(|| from_metadata(disk, &folder.join(&entry)))
        else {
            continue;
        };
        // If an installer left the metadata of an old version behind, nothing says which version the files have.
        let known = packages.entry(name).or_insert_with(|| version.clone());
        if !known.split(" or ").any(|known| known == version) {
            *known += &format!(" or {version}");
        }
    }
    packages
}

/// Reads `NAME-VERSION`, which an egg follows with `-py3.11` and its platform.
fn name_and_version(stem: &str) -> Option<(String, String)> {
    let (at, _) = stem
        .match_indices('-')
        .find(|(at, _)| stem[at + 1..].starts_with(|first: char| first.is_ascii_digit()))?;
    Some((
        normalized(&stem[..at]),
        stem[at + 1..].split('-').next()?.to_owned(),
    ))
}

fn from_metadata(disk: &mut Disk, path: &Path) -> Option<(String, String)> {
    let files = [
        path.join("PKG-INFO"),
        path.join("METADATA"),
        path.to_owned(),
    ];
    let text = files.iter().find_map(|file| disk.text(file))?;
    let field = |name: &str| {
        Some(
            text.lines()
                .find_map(|line| line.strip_prefix(name))?
                .trim(),
        )
    };
    Some((normalized(field("Name:")?), field("Version:")?.to_owned()))
}

/// Lists a site folder, followed by the folders that its `.pth` files add to the search path.
pub fn with_added_folders(disk: &mut Disk, site: PathBuf) -> Vec<PathBuf> {
    let mut folders = vec![site.clone()];
    for name in disk
        .names(&site)
        .iter()
        .filter(|name| name.ends_with(".pth"))
    {
        let text = disk.text(&site.join(name)).unwrap_or_default();
        let is_path = |line: &&str| {
            !line.is_empty() && !line.starts_with('#') && !line.starts_with("import ")
        };
        folders.extend(
            text.lines()
                .map(str::trim_end)
                .filter(is_path)
                .map(|line| site.join(line)),
        );
    }
    folders
}

/// Lists what conda has installed in an environment. Each package has a file `NAME-VERSION-BUILD.json`.
pub fn of_conda(disk: &mut Disk, prefix: &Path) -> Packages {
    let read = |file: &String| {
        let mut parts = file.strip_suffix(".json")?.rsplitn(3, '-').skip(1);
        let version = parts.next()?.to_owned();
        Some((normalized(parts.next()?), version))
    };
    disk.names(&prefix.join("conda-meta"))
        .iter()
        .filter_map(read)
        .collect()
}
