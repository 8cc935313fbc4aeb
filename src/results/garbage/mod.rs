//! Lists what `exp gc` can free. Paths come only from listing exp's own folders, and never from the database.

mod best;
mod runs;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fs::TryLockError;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;

use self::runs::RunDecisions;
pub use self::runs::{GarbageCause, GcRules, KeptBecause};
use crate::code::revisions::{IdleCheckout, checkout_folders};
use crate::files;
use crate::model::disk::{self, FREED_SUFFIX};
use crate::model::error::{Result, refuse};
use crate::model::experiment::Experiment;
use crate::model::ids::{self, ExecId, ExperimentId, RunId};
use crate::model::run::RunStatus;
use crate::model::run_paths::{self, KEPT_VERSION, PARAMS_SUFFIX, STDOUT_SUFFIX};
use crate::store::{FileUser, Store};

/// The id of a run can be this much older than that of the process which launches it.
const ID_LEAD: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum GarbageKind {
    Folder,
    Checkout,
    Artifacts,
    /// A file that exp wrote for a run or a process.
    File,
}

/// How the runs that have an item are found.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Owners {
    Folder(String),
    Run(String),
    Checkout(ExperimentId, String),
    Process(ExecId),
    Nobody,
}

impl Owners {
    fn users(&self, store: &Store) -> Result<Vec<FileUser>> {
        match self {
            Self::Folder(name) => store.folder_users(name),
            Self::Run(id) => store.run_as_user(id),
            Self::Checkout(experiment, name) => store.checkout_users(experiment, name),
            Self::Process(_) | Self::Nobody => Ok(Vec::new()),
        }
    }
}

/// One thing that can be freed.
#[derive(Serialize)]
pub struct GarbageItem {
    pub kind: GarbageKind,
    pub cause: GarbageCause,
    pub experiment: Option<String>,
    /// The last run that had it.
    pub run: Option<RunId>,
    #[serde(serialize_with = "as_text")]
    pub path: Option<PathBuf>,
    pub bytes: u64,
    #[serde(skip)]
    owners: Owners,
    #[serde(skip)]
    users: Vec<FileUser>,
}

fn as_text<S: serde::Serializer>(
    path: &Option<PathBuf>,
    to: S,
) -> std::result::Result<S::Ok, S::Error> {
    path.as_deref().map(Path::to_string_lossy).serialize(to)
}

impl GarbageItem {
    fn key(&self) -> (&Option<PathBuf>, &Owners) {
        (&self.path, &self.owners)
    }
}

/// Something that the user should know about what stays.
pub enum GcNote {
    /// So many folders, checkouts and runs with artifacts stay in an experiment.
    Kept(String, KeptBecause, u64),
    RootIsLink(PathBuf),
    /// The folders that no run has may belong to the runs of this file.
    Rescued(PathBuf),
    CameIntoUse(u64),
    NotRemoved(PathBuf, String),
    DatabaseInUse,
    /// Shrinking the database needs this many bytes.
    NoRoom(u64),
    NotShrunk(String),
}

/// What can be freed, as of one moment.
#[derive(Default)]
pub struct Garbage {
    pub items: Vec<GarbageItem>,
    pub notes: Vec<GcNote>,
    names: HashMap<ExperimentId, String>,
    decisions: HashMap<ExperimentId, RunDecisions>,
    kept: BTreeMap<(String, KeptBecause), u64>,
}

/// Lists the ids that the running and queued runs mention. A user may hand one run the folder of another.
fn mentioned_ids(store: &Store) -> Result<HashSet<String>> {
    let texts = store.texts_of_owned_runs()?;
    let words = texts
        .iter()
        .flat_map(|text| text.split(|letter: char| !letter.is_ascii_alphanumeric()));
    Ok(words
        .filter(|word| ids::is_valid(word))
        .map(str::to_owned)
        .collect())
}

/// Tells whether `exp track` has locked a folder, as it does while it cannot store the run.
fn is_locked(folder: &Path) -> bool {
    let is_taken =
        |file: std::fs::File| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock));
    !folder.is_symlink() && folder.is_dir() && files::open(folder).is_ok_and(is_taken)
}

impl Garbage {
    /// Finds the garbage of one experiment or of all, and that which belongs to none. Only artifacts get their sizes.
    pub fn find(store: &Store, only: Option<&Experiment>, rules: GcRules) -> Result<Self> {
        let mut garbage = Self::default();
        // Without a database, every folder would look like that of a deleted run.
        if store.is_absent() {
            return Ok(garbage);
        }
        // The order matters. Whoever made a listed folder is either among the live, or has its run in the snapshot.
        let root = run_paths::root(store.path());
        let mut names = BTreeSet::new();
        match root.is_symlink() {
            true => garbage.notes.push(GcNote::RootIsLink(root.clone())),
            false => names.extend(disk::names_in(&root)),
        }
        let live = store.live_processes()?;
        store.read(|| {
            for experiment in store.experiments()? {
                if only.is_none_or(|only| only.id == experiment.id) {
                    let decisions = runs::decide(store, &experiment.id, rules)?;
                    if only.is_some() && decisions.kept.values().any(|why| *why == KeptBecause::Unranked) {
                        refuse!(
                            "nothing says which runs of '{}' are the best: --keep-best needs a goal that they report, \
                             as from exp sweep --maximize KEY; nothing was freed",
                            experiment.name
                        );
                    }
                    garbage.decisions.insert(experiment.id.clone(), decisions);
                    garbage.names.insert(experiment.id.clone(), experiment.name);
                    garbage.add_checkouts(store, &experiment.id)?;
                    garbage.add_artifacts(store, &experiment.id)?;
                }
            }
            for experiment in store.deleted_experiments()? {
                garbage.add_checkouts(store, &experiment)?;
            }
            garbage.add_run_files(store, &names, live.first())?;
            garbage.add_process_files(store)
        })?;
        let kept = std::mem::take(&mut garbage.kept).into_iter();
        garbage
            .notes
            .extend(kept.map(|((name, why), count)| GcNote::Kept(name, why, count)));
        Ok(garbage)
    }

    /// Makes an item, if all the runs that have it can do without it.
    fn item(
        &mut self,
        store: &Store,
        kind: GarbageKind,
        owners: Owners,
        path: Option<PathBuf>,
    ) -> Result<Option<GarbageItem>> {
        let users = owners.users(store)?;
        let mut cause = GarbageCause::Deleted;
        for user in &users {
            let Some(decisions) = self.decisions.get(&user.experiment) else {
                return Ok(None);
            };
            let Some(own) = decisions.freed.get(&user.run) else {
                if let Some(why) = decisions
                    .kept
                    .get(&user.run)
                    .filter(|_| kind != GarbageKind::File)
                {
                    *self
                        .kept
                        .entry((self.names[&user.experiment].clone(), *why))
                        .or_default() += 1;
                }
                return Ok(None);
            };
            cause = *own;
        }
        Ok(Some(GarbageItem {
            kind,
            cause,
            experiment: users
                .last()
                .map(|user| self.names[&user.experiment].clone()),
            run: users.last().map(|user| user.run.clone()),
            path,
            bytes: 0,
            owners,
            users,
        }))
    }

    fn add_checkouts(&mut self, store: &Store, id: &ExperimentId) -> Result<()> {
        for folder in checkout_folders(store.path(), id) {
            let name = folder
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned();
            let owners = match name.ends_with(FREED_SUFFIX) || name == "partial" {
                true => Owners::Nobody,
                false => Owners::Checkout(id.clone(), name),
            };
            if IdleCheckout::take(&folder).is_some()
                && let Some(item) = self.item(store, GarbageKind::Checkout, owners, Some(folder))?
            {
                let experiment = self.names.get(id).cloned();
                self.items.push(GarbageItem { experiment, ..item });
            }
        }
        Ok(())
    }

    fn add_artifacts(&mut self, store: &Store, id: &ExperimentId) -> Result<()> {
        for (run, bytes) in store.artifact_bytes_by_run(id)? {
            let item = self.item(store, GarbageKind::Artifacts, Owners::Run(run.0), None)?;
            self.items
                .extend(item.map(|item| GarbageItem { bytes, ..item }));
        }
        Ok(())
    }

    /// Adds what lies in the folder of all runs. Whatever exp would not have named so stays.
    fn add_run_files(
        &mut self,
        store: &Store,
        names: &BTreeSet<String>,
        oldest_live: Option<&ExecId>,
    ) -> Result<()> {
        let (root, mentioned) = (run_paths::root(store.path()), mentioned_ids(store)?);
        let mut beside = store.path().parent().into_iter().flat_map(disk::names_in);
        let rescued = beside.find(|name| name.contains("-rescued-"));
        let mut has_spared_folders = false;
        for name in names {
            let (id, suffix) = name.split_at(name.find('.').unwrap_or(name.len()));
            let (kind, owners) = match suffix {
                _ if !ids::is_valid(id) || mentioned.contains(id) => continue,
                "" => (GarbageKind::Folder, Owners::Folder(id.to_owned())),
                FREED_SUFFIX => (GarbageKind::Folder, Owners::Nobody),
                PARAMS_SUFFIX | STDOUT_SUFFIX => (GarbageKind::File, Owners::Run(id.to_owned())),
                _ => continue,
            };
            let path = root.join(name);
            let Some(item) = self.item(store, kind, owners, Some(path.clone()))? else {
                continue;
            };
            let is_needed = match item.users.last() {
                None if suffix == FREED_SUFFIX => false,
                None if rescued.is_some() => {
                    has_spared_folders = true;
                    true
                }
                // A sweep makes a folder before it stores the run, and never stores a warm-up.
                None => {
                    oldest_live.is_some_and(|exec| ids::time(id) + ID_LEAD >= ids::time(&exec.0))
                        || is_locked(&path)
                }
                // `run restore` needs the parameters, and a stage's stdout may be too long to be made again from its log.
                Some(user) if kind == GarbageKind::File => {
                    suffix == PARAMS_SUFFIX || user.status != RunStatus::Failed
                }
                Some(_) => !path.is_symlink() && path.join(KEPT_VERSION).symlink_metadata().is_ok(),
            };
            self.items.extend((!is_needed).then_some(item));
        }
        let rescued = rescued.filter(|_| has_spared_folders);
        self.notes
            .extend(rescued.map(|name| GcNote::Rescued(store.path().with_file_name(name))));
        Ok(())
    }

    fn add_process_files(&mut self, store: &Store) -> Result<()> {
        let mut files = store.process_files();
        files.sort();
        for (exec, path) in files {
            let worked_on = store.experiments_of_worker(&exec)?;
            let experiment = worked_on.iter().find_map(|id| self.names.get(id)).cloned();
            if (experiment.is_some() || worked_on.is_empty())
                && store.was_killed(&exec)?
                && let Some(item) =
                    self.item(store, GarbageKind::File, Owners::Process(exec), Some(path))?
            {
                self.items.push(GarbageItem {
                    cause: GarbageCause::Killed,
                    experiment,
                    ..item
                });
            }
        }
        Ok(())
    }

    /// Gives the files and folders their sizes. That can take long, so no transaction may be open.
    pub fn measure(&mut self) {
        for item in &mut self.items {
            if let Some(path) = &item.path {
                item.bytes = disk::size_of(path).unwrap_or(0);
            }
        }
    }

    /// Drops the items that an earlier listing lacks, and takes the sizes of the others from it.
    pub fn limit_to(&mut self, listed: &[GarbageItem]) {
        let sizes: HashMap<_, _> = listed.iter().map(|item| (item.key(), item.bytes)).collect();
        let bytes: Vec<_> = self
            .items
            .iter()
            .map(|item| sizes.get(&item.key()).copied())
            .collect();
        let items = std::mem::take(&mut self.items).into_iter().zip(bytes);
        self.items = items
            .filter_map(|(item, bytes)| {
                Some(GarbageItem {
                    bytes: bytes?,
                    ..item
                })
            })
            .collect();
    }

    /// Tells for each item whether it is still garbage. Under the write lock, no sweep can change the answer.
    pub fn recheck(&self, store: &Store, items: &[GarbageItem]) -> Result<Vec<bool>> {
        let mentioned = mentioned_ids(store)?;
        let is_root_own = !run_paths::root(store.path()).is_symlink();
        let mut unchanged = HashSet::new();
        let experiments = items
            .iter()
            .flat_map(|item| &item.users)
            .map(|user| &user.experiment);
        for id in experiments.collect::<HashSet<_>>() {
            if self.decisions[id].activity.still_holds(store, id)? {
                unchanged.insert(id);
            }
        }
        let check = |item: &GarbageItem| {
            let is_unused = match &item.owners {
                Owners::Process(exec) => store.was_killed(exec)?,
                _ if matches!(item.kind, GarbageKind::Artifacts | GarbageKind::Checkout) => true,
                Owners::Folder(id) | Owners::Run(id) => is_root_own && !mentioned.contains(id),
                Owners::Checkout(..) | Owners::Nobody => is_root_own,
            };
            Ok(is_unused
                && item
                    .users
                    .iter()
                    .all(|user| unchanged.contains(&user.experiment))
                && item.owners.users(store)? == item.users)
        };
        items.iter().map(check).collect()
    }
}
