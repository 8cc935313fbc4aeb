//! Finds the file that the name of a program means, also behind pyenv, `uv run` and the name of a conda environment.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::commands::Start;
use super::disk::Disk;
use super::settings::Settings;

/// Returns the settings with the environment that conda or uv activates at the front of `PATH`.
pub fn activated(disk: &mut Disk, start: &Start) -> Option<Settings> {
    let mut settings = start.settings.clone();
    if let Some(name) = settings.conda_name.take() {
        settings.prefer(&conda_environment(disk, &settings, &name)?.join("bin"));
    }
    if start.is_under_uv {
        let script = start
            .script
            .as_ref()
            .and_then(|script| disk.text(&settings.path(script)));
        if script.is_some_and(|text| text.lines().any(|line| line.trim_end() == "# /// script")) {
            return None;
        }
        let programs = uv_environment(disk, &settings)?.join("bin");
        settings.prefer(disk.is_dir(&programs).then_some(&programs)?);
    }
    Some(settings)
}

/// Finds the file that runs when a command names a program.
pub fn program(disk: &mut Disk, name: &str, settings: &Settings) -> Option<PathBuf> {
    let candidates = match name.contains('/') {
        true => vec![settings.path(name)],
        false => settings
            .folders("PATH")
            .iter()
            .map(|folder| folder.join(name))
            .collect(),
    };
    for path in candidates {
        if !disk.is_program(&path) {
            continue;
        }
        let Some(root) = pyenv_root(disk, &path) else {
            return Some(path);
        };
        for version in pyenv_versions(disk, &root, settings) {
            if version == "system" {
                break;
            }
            let path = pyenv_folder(disk, &root, &version)?
                .join("bin")
                .join(path.file_name()?);
            if disk.is_program(&path) {
                return Some(path);
            }
        }
        // pyenv falls back on the rest of `PATH`.
    }
    None
}

/// Returns pyenv's folder, if the file is one of its shims.
fn pyenv_root(disk: &mut Disk, path: &Path) -> Option<PathBuf> {
    let script = path
        .parent()?
        .ends_with("shims")
        .then(|| disk.script(path))??;
    let root = script
        .lines()
        .find_map(|line| line.strip_prefix("export PYENV_ROOT="))?;
    Some(root.trim_matches('"').into())
}

/// Lists the versions that pyenv tries, in order.
fn pyenv_versions(disk: &mut Disk, root: &Path, settings: &Settings) -> Vec<String> {
    if let Some(list) = settings.get("PYENV_VERSION") {
        return list.split(':').map(str::to_owned).collect();
    }
    let cwd = settings.path("");
    let mut files = cwd
        .ancestors()
        .map(|folder| folder.join(".python-version"))
        .chain([root.join("version")]);
    let text = files.find_map(|file| disk.text(&file)).unwrap_or_default();
    let words = text
        .lines()
        .filter_map(|line| line.split_whitespace().next());
    words
        .filter(|word| !word.starts_with('#'))
        .map(str::to_owned)
        .collect()
}

/// Finds an installed version. The start of a version, such as `3.12`, means the latest release that begins so.
fn pyenv_folder(disk: &mut Disk, root: &Path, version: &str) -> Option<PathBuf> {
    let versions = root.join("versions");
    if disk.is_dir(&versions.join(version)) {
        return Some(versions.join(version));
    }
    let version = version.trim_start_matches("python-");
    let numbers = |name: &str| {
        name.split('.')
            .map(|part| part.parse().ok())
            .collect::<Option<Vec<u32>>>()
    };
    let wanted = numbers(version)?;
    let installed = disk
        .names(&versions)
        .into_iter()
        .filter_map(|name| Some((numbers(&name)?, name)));
    let (_, latest) = installed
        .filter(|(found, _)| found.starts_with(&wanted))
        .max()?;
    Some(versions.join(latest))
}

/// Finds the environment of the project or its workspace. Outside a project, uv takes the active or the nearest one.
fn uv_environment(disk: &mut Disk, settings: &Settings) -> Option<PathBuf> {
    let start = settings.path(settings.get("UV_PROJECT").unwrap_or_default());
    let manifests = start
        .ancestors()
        .filter_map(|folder| Some((folder, disk.text(&folder.join("pyproject.toml"))?)));
    let manifests: Vec<_> = manifests.collect();
    let is_project =
        |text: &str| text.contains("[project]") || text.contains("[tool.uv.workspace]");
    if manifests.first().is_some_and(|(_, text)| is_project(text)) {
        // uv keeps the lock file beside the environment, at the root of a workspace.
        let (root, _) = manifests
            .iter()
            .find(|(folder, _)| disk.is_file(&folder.join("uv.lock")))?;
        return Some(
            root.join(
                settings
                    .get("UV_PROJECT_ENVIRONMENT")
                    .unwrap_or(".venv".into()),
            ),
        );
    }
    if let Some(active) = settings.get("VIRTUAL_ENV") {
        return Some(settings.path(active));
    }
    let mut nearby = start.ancestors().map(|folder| folder.join(".venv"));
    nearby.find(|folder| disk.is_file(&folder.join("pyvenv.cfg")))
}

/// Finds the conda environment with this name, if there is just one.
fn conda_environment(disk: &mut Disk, settings: &Settings, name: &str) -> Option<PathBuf> {
    let own = Path::new(&settings.get("HOME").unwrap_or_default()).join(".conda");
    let of_conda = settings
        .get("CONDA_EXE")
        .and_then(|path| Some(Path::new(&path).parent()?.parent()?.to_owned()));
    let roots = of_conda
        .into_iter()
        .chain(settings.get("MAMBA_ROOT_PREFIX").map(PathBuf::from));
    let mut found: BTreeSet<PathBuf> = roots.collect();
    if name != "base" {
        let listed = disk.text(&own.join("environments.txt")).unwrap_or_default();
        let ending = Path::new("envs").join(name);
        let in_roots = found.iter().chain([&own]).map(|root| root.join(&ending));
        found = in_roots
            .chain(
                listed
                    .lines()
                    .map(PathBuf::from)
                    .filter(|path| path.ends_with(&ending)),
            )
            .collect();
    }
    found.retain(|folder| disk.is_dir(&folder.join("conda-meta")));
    found.pop_first().filter(|_| found.is_empty())
}
