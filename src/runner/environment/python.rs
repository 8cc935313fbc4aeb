//! Works out a Python interpreter's version and packages from its files, by the rules of its module `site`.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::disk::Disk;
use super::packages;
use super::settings::Settings;
use crate::model::environment::{Interpreter, Packages};
use crate::runner::query::Query;

const TIME_LIMIT: Duration = Duration::from_secs(2);

/// Splits a name such as `python3.12` or `pypy3` into the implementation and the rest.
fn split_name(name: &str) -> Option<(&'static str, &str)> {
    let split = |kind: &'static str| Some((kind, name.strip_prefix(kind)?));
    let is_version = |rest: &str| {
        rest.trim_end_matches(['t', 'd', 'm'])
            .chars()
            .all(|it| it.is_ascii_digit() || it == '.')
    };
    ["python", "pypy"]
        .into_iter()
        .find_map(split)
        .filter(|(_, rest)| is_version(rest))
}

pub fn is_interpreter(path: &Path) -> bool {
    path.file_name()
        .and_then(|name| split_name(name.to_str()?))
        .is_some()
}

/// Where an interpreter's files are.
struct Installation {
    /// The interpreter, with its links followed.
    file: PathBuf,
    /// The folder of the installation that has the standard library.
    base: PathBuf,
    /// The folder of the virtual environment, and the text of its `pyvenv.cfg`.
    venv: Option<(PathBuf, String)>,
    /// The name of the library's folder, such as `python3.12`.
    library: String,
}

fn setting<'a>(config: &'a str, name: &str) -> Option<&'a str> {
    let mut pairs = config.lines().filter_map(|line| line.split_once('='));
    Some(
        pairs
            .find(|(key, _)| key.trim().eq_ignore_ascii_case(name))?
            .1
            .trim(),
    )
}

impl Installation {
    fn find(disk: &mut Disk, path: &Path) -> Option<Self> {
        let mut folders = path.ancestors().skip(1).take(2);
        let config = folders.find_map(|folder| disk.text(&folder.join("pyvenv.cfg")));
        let venv = config.and_then(|config| Some((path.parent()?.parent()?.to_owned(), config)));
        let file = path
            .canonicalize()
            .ok()
            .filter(|file| is_interpreter(file))?;
        // A script that is named like Python, such as a shim, may start any interpreter.
        if venv.is_none() && disk.script(&file).is_some() {
            return None;
        }
        let mut base = file.parent()?.parent()?.to_owned();
        // A virtual environment may have a copy of the interpreter in place of a link.
        if let Some(config) = disk.text(&base.join("pyvenv.cfg")) {
            let home =
                setting(&config, "home").and_then(|home| Path::new(home).canonicalize().ok());
            base = home
                .and_then(|home| Some(home.parent()?.to_owned()))
                .unwrap_or(base);
        }
        let name = file.file_name()?.to_str()?;
        let library = match name.contains('.') {
            true => name.trim_end_matches(['d', 'm']).to_owned(),
            false => {
                let folder = venv
                    .as_ref()
                    .map_or(&base, |(folder, _)| folder)
                    .join("lib");
                let mut names = disk.names(&folder);
                names.retain(|name| {
                    name.contains('.')
                        && split_name(name).is_some()
                        && !folder.join(name).is_symlink()
                });
                names.pop().filter(|_| names.is_empty())?
            }
        };
        Some(Self {
            file,
            base,
            venv,
            library,
        })
    }

    /// `pyvenv.cfg` is the last resort, since it keeps the version with which the environment was made.
    fn version(&self, disk: &mut Disk) -> Option<String> {
        let headers = [self.library.clone(), format!("{}m", self.library)];
        let header = headers.iter().find_map(|folder| {
            disk.text(&self.base.join("include").join(folder).join("patchlevel.h"))
        });
        let in_header = header.as_ref().and_then(|text| {
            let line = text.lines().find(|line| {
                line.split_whitespace()
                    .take(2)
                    .eq(["#define", "PY_VERSION"])
            })?;
            Some(line.split('"').nth(1)?.to_owned())
        });
        let in_config = || {
            let (_, config) = self.venv.as_ref()?;
            let version = setting(config, "version").or(setting(config, "version_info"))?;
            Some(Vec::from_iter(version.split('.').take(3)).join("."))
        };
        in_header
            .or_else(|| self.ask_version(disk))
            .or_else(in_config)
    }

    /// Runs `python -V`, which prints the version before it loads anything.
    fn ask_version(&self, disk: &mut Disk) -> Option<String> {
        let mut query = disk
            .script(&self.file)
            .is_none()
            .then(|| Query::start(&self.file, &["-V"], TIME_LIMIT).ok())??;
        let answer = query.answer_by(Instant::now() + TIME_LIMIT).ok()??;
        Some(
            answer
                .strip_prefix("Python ")?
                .split_whitespace()
                .next()?
                .to_owned(),
        )
    }

    fn sees_base_packages(&self) -> bool {
        let included = self
            .venv
            .as_ref()
            .and_then(|(_, config)| setting(config, "include-system-site-packages"));
        included.is_none_or(|value| value.eq_ignore_ascii_case("true"))
    }

    fn sites_under(&self, prefix: &Path) -> [PathBuf; 2] {
        ["lib64", "lib"].map(|folder| {
            prefix
                .join(folder)
                .join(&self.library)
                .join("site-packages")
        })
    }

    /// Debian and Fedora each add folders to the Python of the system.
    fn base_sites(&self, disk: &mut Disk) -> Vec<PathBuf> {
        let (base, library) = (&self.base, &self.library);
        if base != Path::new("/usr") {
            return self.sites_under(base).into();
        }
        if !disk.is_file(Path::new("/etc/debian_version")) {
            return [
                self.sites_under(&base.join("local")),
                self.sites_under(base),
            ]
            .concat();
        }
        let shared = if library.starts_with("python2") {
            library
        } else {
            "python3"
        };
        let folders = [
            format!("local/lib/{library}"),
            format!("lib/{shared}"),
            format!("lib/{library}"),
        ];
        folders
            .map(|folder| base.join(folder).join("dist-packages"))
            .into()
    }

    /// Lists the folders in which packages are installed, in the order in which Python searches them.
    fn sites(&self, disk: &mut Disk, settings: &Settings, flags: &str) -> Vec<PathBuf> {
        let mut sites = Vec::from_iter(
            self.venv
                .iter()
                .flat_map(|(folder, _)| self.sites_under(folder)),
        );
        if self.sees_base_packages() {
            let is_switched_off = settings
                .get("PYTHONNOUSERSITE")
                .is_some_and(|value| value != "0")
                && !flags.contains('E');
            if !is_switched_off && !flags.contains(['s', 'I']) {
                let own = settings
                    .get("PYTHONUSERBASE")
                    .or_else(|| Some(settings.get("HOME")? + "/.local"));
                sites.extend(own.map(|folder| {
                    settings
                        .path(folder)
                        .join("lib")
                        .join(&self.library)
                        .join("site-packages")
                }));
            }
            sites.extend(self.base_sites(disk));
        }
        sites
    }
}

/// What is known of an interpreter.
#[derive(PartialEq)]
pub struct Python {
    pub interpreter: Interpreter,
    pub packages: Packages,
    /// The folders that hold those packages.
    pub folders: Vec<PathBuf>,
}

/// Describes the interpreter at `path`, as it is when started with the options whose letters are in `flags`.
pub fn describe(disk: &mut Disk, path: &Path, settings: &Settings, flags: &str) -> Option<Python> {
    let reads_variables = !flags.contains(['E', 'I']);
    if reads_variables && settings.get("PYTHONHOME").is_some() {
        return None;
    }
    let installation = Installation::find(disk, path)?;
    let prefix = installation
        .venv
        .as_ref()
        .map_or(&installation.base, |(folder, _)| folder);
    let [_, site] = installation.sites_under(prefix);
    let mut search = if reads_variables {
        settings.folders("PYTHONPATH")
    } else {
        Vec::new()
    };
    let inherited = Settings::default().folders("PYTHONPATH");
    let mut added = search.clone();
    added.retain(|folder| !inherited.contains(folder));
    let mut all = Packages::new();
    if !flags.contains('S') {
        for site in installation.sites(disk, settings, flags) {
            search.extend(packages::with_added_folders(disk, site));
        }
        if installation.sees_base_packages() {
            all = packages::of_conda(disk, &installation.base);
            all.remove("python");
        }
    }
    // A folder that is searched earlier hides the packages of the later ones.
    let mut folders = Vec::new();
    for folder in search.into_iter().rev() {
        let found = packages::in_folder(disk, &folder);
        folders.extend((!found.is_empty()).then_some(folder));
        all.extend(found);
    }
    added.retain(|folder| folders.contains(folder));
    let text = |path: &Path| path.to_string_lossy().into_owned();
    let interpreter = Interpreter {
        name: split_name(&installation.library)?.0.into(),
        version: installation.version(disk)?,
        path: text(path),
        named_as: text(path),
        site: text(&site),
        added_folders: added.iter().map(|folder| text(folder)).collect(),
    };
    Some(Python {
        interpreter,
        packages: all,
        folders,
    })
}
