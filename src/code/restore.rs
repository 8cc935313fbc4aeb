//! Writing the script, the code and the inputs of a run into a folder.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Component, Path, PathBuf};

use super::files::{self, CodeLocation, note_on_code};
use super::redirects::{Redirects, run_folders};
use super::restored_fill;
use super::restored_script::StoredScript;
use crate::model::code::{FileSet, find_path, normalize};
use crate::model::error::{Doing, Result, refuse};
use crate::model::run::{Command, Run};
use crate::model::run_paths::{self, PARAMS_SUFFIX};
use crate::model::text::{a_few, assignments};
use crate::store::{DEFAULT_PATH, Store};

/// The folder for restored files that were outside the project.
const OUTSIDE: &str = "outside";

/// What a restore has done.
#[derive(Default)]
pub struct Restored {
    pub written: u64,
    /// The command as it was stored.
    pub command: Option<Command>,
    /// The paths that have to be replaced in the command before it is run.
    pub redirects: Redirects,
    /// The folder that the command started in, among the restored files.
    pub cwd: PathBuf,
    /// The command that runs the whole script again, with the folder in which it starts.
    pub script: Option<(Command, PathBuf)>,
    pub notes: Vec<String>,
    /// The commands of the stages, which are run first and in this order.
    pub stages: Vec<Restored>,
}

/// Writes the stored copies of a run's files into a folder, which must be new or empty.
///
/// Its stages share that folder. A stage that had another version of one of its files gets a folder of its own.
pub fn restore(store: &Store, run: &Run, folder: &Path) -> Result<Restored> {
    let (mut files, mut stages, mut notes) = (files::of_run(store, run)?, Vec::new(), Vec::new());
    for used in store.serving_stages(&run.id.0)? {
        let Some(id) = &used.run else {
            notes.push(format!(
                "the run of the stage '{}' was deleted, so it is not restored",
                used.stage
            ));
            continue;
        };
        let stage = store.run(id)?;
        let own = files::of_run(store, &stage)?;
        let fits = own
            .iter()
            .all(|(name, file)| files.get(name).is_none_or(|other| other.hash == file.hash));
        if fits {
            files.extend(own.clone());
        }
        stages.push((used.stage, stage, (!fits).then_some(own)));
    }
    let (mut restored, written) = write_files(store, run, files, folder)?;
    for (name, stage, own_files) in stages {
        let earlier = &restored.stages;
        let mut step = match own_files {
            Some(files) => {
                let home = folder.join(format!("stage-{}", stage.id.short()));
                notes.push(format!(
                    "the stage '{name}' had other versions of some files, so it is in {}",
                    home.display()
                ));
                let (mut step, written) = write_files(store, &stage, files, &home)?;
                add_command(store, &stage, &home, &written, earlier, &mut step)?;
                step
            }
            None => {
                let mut step = Restored::default();
                add_command(store, &stage, folder, &written, earlier, &mut step)?;
                step
            }
        };
        if step.command.is_none() {
            notes.push(format!(
                "the stage '{name}' had no command, so only the whole script runs it again"
            ));
        }
        notes.extend(
            step.notes
                .drain(..)
                .map(|note| format!("stage '{name}': {note}")),
        );
        step.cwd = std::path::absolute(&step.cwd).unwrap_or(step.cwd);
        restored.written += step.written;
        restored.stages.push(step);
    }
    let stages = std::mem::take(&mut restored.stages);
    add_command(store, run, folder, &written, &stages, &mut restored)?;
    if !stages.is_empty() {
        notes.push("the commands of the stages come first; later commands keep what the stages printed at the time".into());
    }
    restored.notes.extend(notes);
    Ok(Restored { stages, ..restored })
}

/// Writes a run's script with what that needs, and the files of `code`. Returns the names of the written files too.
fn write_files(
    store: &Store,
    run: &Run,
    code: FileSet,
    folder: &Path,
) -> Result<(Restored, Vec<PathBuf>)> {
    let place = CodeLocation::of(store, run)?;
    let script = StoredScript::of(store, run)?;
    let needs = run.context.any_code().map(|code| &code.script_needs);
    let mut files = match needs.and_then(|needs| needs.kept.as_ref()) {
        Some(set) => store.file_set(&set.digest)?,
        None => FileSet::new(),
    };
    files.extend(code);
    let mut has_content = script.is_some() && files.is_empty();
    for file in files.values() {
        has_content = has_content || store.has_content(&file.hash)?;
    }
    if !has_content {
        let why = match (run.context.is_imported, files.is_empty()) {
            (true, false) => "an export holds them only with --code".to_owned(),
            (false, false) => format!("only hashes are, of {}", a_few(files.keys())),
            (_, true) => "it had no code or inputs that exp tracked".to_owned(),
        };
        refuse!("no file of run {} is kept: {why}", run.id.short());
    }
    fs::create_dir_all(folder).doing(|| format!("create {}", folder.display()))?;
    if fs::read_dir(folder)
        .doing(|| format!("read {}", folder.display()))?
        .next()
        .is_some()
    {
        refuse!(
            "{} is not empty; name a new or empty folder",
            folder.display()
        );
    }
    let (mut written, mut masked, mut unkept, mut unwritten) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for (name, file) in &files {
        let Some(content) = store.content(&file.hash)? else {
            unkept.push(name.to_string());
            continue;
        };
        match write(
            &folder.join(inside(Path::new(&**name))),
            &content.bytes,
            file.is_executable,
        ) {
            Ok(()) => written.push(Path::new(&**name)),
            Err(error) if error.kind() == io::ErrorKind::StorageFull => {
                return Err(error).doing(|| format!("write {name}"));
            }
            Err(error) => unwritten.push(format!("{name} ({error})")),
        }
        masked.extend(content.is_masked.then(|| name.to_string()));
    }
    let unkept_needs = needs.iter().flat_map(|needs| &needs.unkept);
    unkept.extend(
        unkept_needs
            .filter(|name| !files.contains_key(*name))
            .map(|name| name.to_string()),
    );
    let script_name = script.as_ref().map(|script| place.name(&script.path));
    // The script is among the files already if it is an input of the run.
    if let (Some(script), Some(name)) = (&script, &script_name)
        && !written.contains(&name.as_path())
    {
        match write(&folder.join(inside(name)), script.text.as_bytes(), false) {
            Ok(()) => written.push(name),
            Err(error) => unwritten.push(format!("{} ({error})", name.display())),
        }
        masked.extend(script.is_masked().then(|| name.display().to_string()));
    }
    let lists = [
        ("not kept, so not restored", unkept),
        ("restored with secrets masked", masked),
        ("could not be written", unwritten),
    ];
    let lists = lists
        .iter()
        .filter(|(_, names)| !names.is_empty())
        .map(|(what, names)| format!("{what}: {}", a_few(names)));
    let mut restored = Restored {
        written: written.len() as u64,
        notes: note_on_code(run).into_iter().chain(lists).collect(),
        ..Restored::default()
    };
    if let Some(script) = &script {
        add_script_command(store, run, script, &place, folder, &mut restored)?;
    }
    Ok((restored, written.into_iter().map(Path::to_owned).collect()))
}

/// Adds a run's command, with the redirects that lead it to the `written` files and to the folders of `earlier` stages.
fn add_command(
    store: &Store,
    run: &Run,
    folder: &Path,
    written: &[PathBuf],
    earlier: &[Restored],
    restored: &mut Restored,
) -> Result<()> {
    let place = CodeLocation::of(store, run)?;
    restored.command = run.command.clone();
    restored.cwd = normalize(&folder.join(inside(&place.name(run.cwd.as_deref().unwrap_or("")))));
    for stage in earlier {
        restored.redirects.add_folders_of(&stage.redirects);
    }
    if let Some(cwd) = &run.cwd
        && let Some((old, new)) = restored.redirects.find(cwd).first()
    {
        let within = Path::new(cwd[old.end..].trim_start_matches('/'));
        restored.cwd = normalize(&Path::new(new).join(inside(within)));
    }
    let text = match &run.command {
        Some(Command::Words(words)) => words.join(" "),
        Some(Command::Shell(script)) => script.clone(),
        None => return Ok(()),
    };
    let folder = folder
        .canonicalize()
        .doing(|| format!("find {}", folder.display()))?;
    redirect_own_paths(store, run, &place, &text, &folder, restored)?;
    if let Some(root) = place.root().filter(|root| root.parent().is_some()) {
        redirect_project_paths(root, written, &folder, &mut restored.redirects);
        if find_path(&restored.redirects.rest_of(&text), &root.to_string_lossy())
            .next()
            .is_some()
        {
            restored.notes.push(format!(
                "the command still names a path in {} that was not restored; check that it overwrites nothing there",
                root.display()
            ));
        }
    }
    if restored.redirects.rest_of(&text).contains(&run.id.0) {
        restored.notes.push(format!(
            "the command still has the id of run {}; check that it overwrites nothing of that run",
            run.id.short()
        ));
    }
    Ok(())
}

/// Adds the command that runs the restored script.
fn add_script_command(
    store: &Store,
    run: &Run,
    script: &StoredScript,
    place: &CodeLocation,
    folder: &Path,
    restored: &mut Restored,
) -> Result<()> {
    let in_folder = |path: &str| normalize(&folder.join(inside(&place.name(path))));
    let (start, copy) = (in_folder(""), in_folder(&script.path));
    fs::create_dir_all(&start).doing(|| format!("create {}", start.display()))?;
    let path = match normalize(&start.join(&script.path)) == copy {
        true => PathBuf::from(&script.path),
        false => std::path::absolute(&copy).unwrap_or(copy),
    };
    let (command, has_arguments) = script.command(store, run, path)?;
    restored.script = Some((command, start));
    if !has_arguments {
        let controls = run
            .controls
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()));
        let mut note = "the script's arguments were not recorded".to_owned();
        if !run.controls.is_empty() {
            note += &format!("; the run had the controls {}", assignments(controls));
        }
        restored.notes.push(note);
    }
    Ok(())
}

/// Gives the command a new, empty `{run_dir}` and a copy of its `{params_file}`, so that it leaves the run's own alone.
fn redirect_own_paths(
    store: &Store,
    run: &Run,
    place: &CodeLocation,
    text: &str,
    folder: &Path,
    restored: &mut Restored,
) -> Result<()> {
    let launched_in = place.root().map(|root| root.join(place.name("")));
    let usual_databases = launched_in
        .iter()
        .flat_map(|here| here.ancestors())
        .map(|home| home.join(DEFAULT_PATH));
    let roots: Vec<String> = usual_databases
        .chain([store.path().to_owned()])
        .map(|database| run_paths::root(&database).to_string_lossy().into_owned())
        .collect();
    let cwd = run.cwd.as_deref().unwrap_or("");
    let mut found = run_folders(text, &roots);
    found.extend(run_folders(cwd, &roots));
    // An import may have given the run another id, and does not record a folder that the run took over.
    let inherited = store.inherited_dir(&run.id)?;
    found.retain(|(_, name)| {
        *name == run.id.0 || inherited.as_deref() == Some(name) || run.context.is_imported
    });

    let new_dir = folder.join(format!("run-{}", run.id.short()));
    let new_params = crate::files::sibling(&new_dir, PARAMS_SUFFIX);
    let mut uses_dir = false;
    for (old_dir, name) in found.into_iter().collect::<BTreeSet<_>>() {
        let params_name = format!("{name}{PARAMS_SUFFIX}");
        if text.contains(&params_name) {
            let old_params = format!("{old_dir}{PARAMS_SUFFIX}");
            restored.redirects.add(Path::new(&old_params), &new_params);
            let copied = crate::files::read(&run_paths::root(store.path()).join(&params_name))
                .and_then(|bytes| write(&new_params, &bytes, false));
            if let Err(error) = copied {
                restored.notes.push(format!(
                    "the run's file of parameters could not be copied to {} ({error})",
                    new_params.display()
                ));
            }
        }
        restored
            .redirects
            .add_with_contents(Path::new(&old_dir), &new_dir);
        uses_dir |= text.matches(name).count() > text.matches(&params_name).count();
        if let Ok(inside_dir) = Path::new(cwd).strip_prefix(&old_dir) {
            restored.cwd = normalize(&new_dir.join(inside(inside_dir)));
            uses_dir = true;
        }
    }
    if uses_dir {
        fs::create_dir_all(&new_dir).doing(|| format!("create {}", new_dir.display()))?;
        let filled = restored_fill::filled_files(store, run)?;
        let (empty, contents) = match filled.is_empty() {
            true => ("empty ", ""),
            false => ("", ", with the files of 'fill',"),
        };
        restored.notes.push(format!(
            "the command gets the {empty}folder {}{contents} in place of the run's own",
            new_dir.display()
        ));
        let mut missing = Vec::new();
        for (name, target) in filled {
            let (template, target) = (folder.join(inside(&name)), inside(&target));
            let own = run.dir.as_ref().map(|dir| Path::new(dir).join(&target));
            let copy = new_dir.join(&target);
            if restored_fill::copy(&template, own, &copy, &restored.redirects).is_err() {
                missing.push(target.display().to_string());
            }
        }
        if !missing.is_empty() {
            restored.notes.push(format!(
                "could not be copied from the run's folder, so only the whole sweep fills them again: {}",
                a_few(missing)
            ));
        }
    }
    Ok(())
}

/// Redirects the absolute paths of the restored files, and of the project's folders that hold them, to their copies.
fn redirect_project_paths(
    root: &Path,
    written: &[PathBuf],
    folder: &Path,
    redirects: &mut Redirects,
) {
    let mut names = BTreeSet::new();
    for name in written {
        let levels = if name.is_absolute() { 1 } else { usize::MAX };
        names.extend(name.ancestors().take(levels));
    }
    for name in names {
        redirects.add(
            &normalize(&root.join(name)),
            &normalize(&folder.join(inside(name))),
        );
    }
}

/// Returns a safe relative path for a stored name. An imported name could be anything, so the path never leads to a
/// parent folder or into `.git`.
fn inside(name: &Path) -> PathBuf {
    let name = normalize(name);
    let is_outside = name
        .components()
        .any(|part| !matches!(part, Component::Normal(_)));
    let mut path = PathBuf::from(if is_outside { OUTSIDE } else { "" });
    for part in name.components() {
        match part {
            Component::Normal(part) if part.eq_ignore_ascii_case(".git") => path.push("_git"),
            Component::Normal(part) => path.push(part),
            _ => {}
        }
    }
    path
}

/// Writes one new file. The folder started empty and gets no links, so the path cannot lead out of it.
fn write(path: &Path, bytes: &[u8], is_executable: bool) -> io::Result<()> {
    if path.exists() {
        return Err(io::ErrorKind::AlreadyExists.into());
    }
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    let mut file = crate::files::create(path)?;
    file.write_all(bytes)?;
    let mode = file.metadata()?.permissions().mode();
    if is_executable {
        file.set_permissions(fs::Permissions::from_mode(mode | (mode & 0o444) >> 2))
    } else {
        Ok(())
    }
}
