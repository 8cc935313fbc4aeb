//! Rewrites the paths in a restored run's command, so that they lead to the restored copy instead of the original.

use std::ops::Range;
use std::path::Path;

use crate::files::RUNS_SUFFIX;
use crate::model::code::find_path;
use crate::model::ids;

/// The length of a run's id, which is also the name of its folder.
const ID_LENGTH: usize = 26;
/// The characters that usually come before a path in a command.
const BEFORE_PATH: &str = " \t\n'\"=,:;<>(|&";

#[derive(Clone)]
struct Redirect {
    old: String,
    new: String,
    /// Whether it also applies to the paths below `old`.
    covers_contents: bool,
}

/// Absolute paths, each with its replacement.
#[derive(Default)]
pub struct Redirects(Vec<Redirect>);

impl Redirects {
    /// Redirects a path, but not the paths below it.
    pub fn add(&mut self, old: &Path, new: &Path) {
        self.push(old, new, false);
    }

    /// Redirects a folder and all paths below it.
    pub fn add_with_contents(&mut self, old: &Path, new: &Path) {
        self.push(old, new, true);
    }

    /// Redirects the folders that `earlier` redirects whole, such as the folder of an earlier stage.
    pub fn add_folders_of(&mut self, earlier: &Self) {
        self.0
            .extend(earlier.0.iter().filter(|it| it.covers_contents).cloned());
    }

    fn push(&mut self, old: &Path, new: &Path, covers_contents: bool) {
        let old = old.to_string_lossy();
        let mut spellings = vec![old.to_string(), in_single_quotes(&old)];
        spellings.dedup();
        self.0.extend(spellings.into_iter().map(|old| Redirect {
            old,
            new: new.to_string_lossy().into_owned(),
            covers_contents,
        }));
    }

    /// Returns the ranges of the old paths in a text, in order and without overlaps, each with its new path.
    pub fn find(&self, text: &str) -> Vec<(Range<usize>, &str)> {
        let mut found = Vec::new();
        for redirect in &self.0 {
            let applies = |range: &Range<usize>| {
                redirect.covers_contents || !text[range.end..].starts_with('/')
            };
            let places = find_path(text, &redirect.old).filter(applies);
            found.extend(places.map(|range| (range, redirect.new.as_str())));
        }
        found.sort_by_key(|(range, _)| (range.start, std::cmp::Reverse(range.end)));
        found.dedup_by(|later, earlier| later.0.start < earlier.0.end);
        found
    }

    /// What is left of a text when the old paths are taken out.
    pub fn rest_of(&self, text: &str) -> String {
        let mut rest = text.to_owned();
        for (range, _) in self.find(text).into_iter().rev() {
            rest.replace_range(range, " ");
        }
        rest
    }
}

/// Escapes a text for use between a shell's single quotes.
fn in_single_quotes(text: &str) -> String {
    text.replace('\'', r"'\''")
}

/// Finds the folders of runs in a command, and returns the path and the name of each.
///
/// `roots` are the folders that they are likely to be in. The database may have been anywhere when the run was
/// launched, so any other path is assumed to start at the first slash of its word.
pub fn run_folders<'a>(text: &'a str, roots: &[String]) -> Vec<(String, &'a str)> {
    let marker = format!("{RUNS_SUFFIX}/");
    let mut folders = Vec::new();
    for (at, _) in text.match_indices(&marker) {
        let name_at = at + marker.len();
        let Some(name) = text
            .get(name_at..name_at + ID_LENGTH)
            .filter(|name| ids::is_valid(name))
        else {
            continue;
        };
        let before = &text[..name_at - 1];
        let known = roots
            .iter()
            .filter(|root| before.ends_with(*root) || before.ends_with(&in_single_quotes(root)))
            .max_by_key(|root| root.len());
        let word = before
            .rsplit(|character| BEFORE_PATH.contains(character))
            .next()
            .unwrap_or(before);
        let root = known.map_or(&word[word.find('/').unwrap_or(0)..], String::as_str);
        folders.push((format!("{root}/{name}"), name));
    }
    folders
}
