//! Copies files into a run's folder with their placeholders filled in, for the option `fill`.
//!
//! It works on bytes, one line at a time, so a file may be large and need not be UTF-8.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::ops::Range;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::placeholders::{Piece, PlaceholderNames, TextTemplate};
use crate::code::inputs::entries;
use crate::files;
use crate::model::case::{Case, Cases};
use crate::model::error::{Doing, Result, refuse};
use crate::model::point::Point;
use crate::model::run_paths::fill_target;
use crate::model::space::Space;
use crate::request::RunOptions;

/// Longer text in braces is not a name.
const LONGEST_NAME: usize = 256;
/// At most this much of a UTF-16 file is searched for placeholders.
const LONGEST_WIDE_TEXT: u64 = 16 << 20;
/// This much of a binary file is looked at, to tell whether it was meant as text.
const SAMPLE: u64 = 16 << 10;

/// The placeholders in some files, each with the first file that has it.
pub type FilledNames = BTreeMap<String, PathBuf>;

/// The option `fill`.
pub struct Filling {
    pub paths: Vec<TextTemplate>,
    /// The placeholders in the files of each list of paths, as they were when the points were checked.
    pub names: RefCell<HashMap<Vec<String>, Rc<FilledNames>>>,
}

impl Filling {
    pub fn new(paths: Vec<TextTemplate>) -> Self {
        Self {
            paths,
            names: RefCell::default(),
        }
    }
}

/// A file or folder to copy.
pub struct Source {
    pub path: PathBuf,
    /// Its path within the run's folder.
    pub target: PathBuf,
    pub is_folder: bool,
}

/// Lists everything that the paths of `fill` hold. A folder comes before what is in it.
pub fn sources(paths: &[String]) -> Result<Vec<Source>> {
    let mut found = Vec::new();
    for text in paths {
        let target = fill_target(text).to_owned();
        add_sources(Path::new(text), target, &mut Vec::new(), &mut found)
            .doing(|| format!("read {text}, which 'fill' names"))?;
    }
    let mut by_target = BTreeMap::new();
    for source in &found {
        if let Some(other) = by_target.insert(&source.target, source)
            && other.path != source.path
            && !(other.is_folder && source.is_folder)
        {
            refuse!(
                "'fill' would copy both {} and {} to {{run_dir}}/{}",
                other.path.display(),
                source.path.display(),
                source.target.display()
            );
        }
    }
    Ok(found)
}

/// `above` holds the real paths of the folders that lead to `path`.
fn add_sources(
    path: &Path,
    target: PathBuf,
    above: &mut Vec<PathBuf>,
    found: &mut Vec<Source>,
) -> io::Result<()> {
    let metadata = path.metadata()?;
    let problem = |text: &str| Err(io::Error::other(format!("{} {text}", path.display())));
    if !metadata.is_dir() && !metadata.is_file() {
        return problem("is neither a file nor a folder");
    }
    found.push(Source {
        path: path.to_owned(),
        target: target.clone(),
        is_folder: metadata.is_dir(),
    });
    if metadata.is_dir() {
        let real = path.canonicalize()?;
        if above.iter().any(|folder| folder.starts_with(&real)) {
            return problem("is a link to a folder that holds it");
        }
        above.push(real);
        // Editors mark open files with links that lead nowhere.
        for entry in entries(path)?.iter().filter(|it| it.path().exists()) {
            add_sources(&entry.path(), target.join(entry.file_name()), above, found)?;
        }
        above.pop();
    }
    Ok(())
}

/// A name in braces.
struct Braced<'a> {
    range: Range<usize>,
    name: &'a str,
    /// Whether the braces are doubled, so that they stand for the literal `{name}`.
    is_escaped: bool,
}

/// Finds the names in braces that `is_name` accepts. As in a command, `${name}` is none.
fn braced<'a>(line: &'a [u8], is_name: &impl Fn(&str) -> bool) -> impl Iterator<Item = Braced<'a>> {
    memchr::memchr_iter(b'{', line).filter_map(move |start| {
        let rest = &line[start + 1..line.len().min(start + 2 + LONGEST_NAME)];
        let length = memchr::memchr2(b'{', b'}', rest).filter(|at| rest[*at] == b'}')?;
        let name = str::from_utf8(&rest[..length]).ok()?;
        let end = start + length + 2;
        let is_escaped = line[..start].ends_with(b"{") && line[end..].starts_with(b"}");
        (!line[..start].ends_with(b"$") && is_name(name)).then_some(Braced {
            range: start..end,
            name,
            is_escaped,
        })
    })
}

/// Whether a file has a zero byte anywhere. Some binary formats begin with a long header of text.
fn is_binary(path: &Path) -> io::Result<bool> {
    let mut file = BufReader::with_capacity(1 << 16, files::open(path)?);
    loop {
        let bytes = file.fill_buf()?;
        if bytes.is_empty() || memchr::memchr(0, bytes).is_some() {
            return Ok(!bytes.is_empty());
        }
        let length = bytes.len();
        file.consume(length);
    }
}

fn each_line(path: &Path, mut visit: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
    let (mut file, mut line) = (BufReader::new(files::open(path)?), Vec::new());
    while file.read_until(b'\n', &mut line)? > 0 {
        visit(&line)?;
        line.clear();
    }
    Ok(())
}

impl Source {
    /// Lists the placeholders in a file, which are the names in braces that `is_name` accepts.
    pub fn placeholders(&self, is_name: &impl Fn(&str) -> bool) -> Result<BTreeSet<String>> {
        let reading = || format!("read {}", self.path.display());
        let mut names = BTreeSet::new();
        if self.is_folder || is_binary(&self.path).doing(reading)? {
            return Ok(names);
        }
        let add = |line: &[u8]| {
            let found = braced(line, is_name).filter(|braced| !braced.is_escaped);
            names.extend(found.map(|braced| braced.name.to_owned()));
            Ok(())
        };
        each_line(&self.path, add).doing(reading)?;
        Ok(names)
    }

    /// Looks for a placeholder in text that has zero bytes, and so would be copied like a binary file. That is an error
    /// if the file is marked as UTF-16. Otherwise this returns a warning.
    pub fn check_encoding(&self, is_name: &impl Fn(&str) -> bool) -> Result<Option<String>> {
        if self.is_folder {
            return Ok(None);
        }
        let (path, mut bytes) = (self.path.display(), Vec::new());
        let mut read = || {
            let mut file = files::open(&self.path)?;
            (&mut file).take(2).read_to_end(&mut bytes)?;
            let is_wide = matches!(bytes[..], [0xFF, 0xFE] | [0xFE, 0xFF]);
            let most = if is_wide { LONGEST_WIDE_TEXT } else { SAMPLE };
            file.take(most).read_to_end(&mut bytes).map(|_| is_wide)
        };
        let is_wide = read().doing(|| format!("read {path}"))?;
        if !bytes.contains(&0) {
            return Ok(None);
        }
        bytes.retain(|byte| *byte != 0);
        let is_text = |byte: &u8| !byte.is_ascii_control() || byte.is_ascii_whitespace();
        match braced(&bytes, is_name).next() {
            Some(Braced { name, .. }) if is_wide => refuse!(
                "cannot fill {{{name}}} into {path}, which is UTF-16 or UTF-32 text; save it as UTF-8"
            ),
            Some(Braced { name, .. }) if bytes.iter().all(is_text) => Ok(Some(format!(
                "{{{name}}} is not filled into {path}, which has zero bytes and so counts as binary"
            ))),
            _ => Ok(None),
        }
    }

    /// Copies this into `folder`. `value_of` returns `None` for text in braces that is no placeholder.
    ///
    /// In a folder that an earlier attempt left, the program may have updated a file, such as one that it restarts
    /// from. So a file without placeholders is copied only if it is missing.
    pub fn copy_into<'a>(
        &self,
        folder: &Path,
        value_of: &impl Fn(&str) -> Option<&'a str>,
    ) -> Result<()> {
        let target = folder.join(&self.target);
        let copying = || format!("copy {} to {}", self.path.display(), target.display());
        if self.is_folder {
            return fs::create_dir_all(&target).doing(copying);
        }
        let is_name = |name: &str| value_of(name).is_some();
        if target.symlink_metadata().is_err() {
            self.write(&target, value_of).doing(copying)
        } else if self.placeholders(&is_name)?.is_empty() {
            Ok(())
        } else {
            // The old file is replaced in one step, since a kill must not leave half of it.
            let draft = files::sibling(&target, &format!(".filling-{}", std::process::id()));
            let written = self.write(&draft, value_of);
            written
                .and_then(|()| fs::rename(&draft, &target))
                .doing(copying)
        }
    }

    fn write<'a>(
        &self,
        target: &Path,
        value_of: &impl Fn(&str) -> Option<&'a str>,
    ) -> io::Result<()> {
        let mut file = files::create(target)?;
        if is_binary(&self.path)? {
            io::copy(&mut files::open(&self.path)?, &mut file)?;
        } else {
            let mut out = BufWriter::new(&file);
            each_line(&self.path, |line| fill_line(line, value_of, &mut out))?;
            out.flush()?;
        }
        let executable = self.path.metadata()?.permissions().mode() & 0o111;
        let mode = file.metadata()?.permissions().mode();
        file.set_permissions(fs::Permissions::from_mode(mode | executable))
    }
}

fn fill_line<'a>(
    line: &[u8],
    value_of: &impl Fn(&str) -> Option<&'a str>,
    out: &mut impl Write,
) -> io::Result<()> {
    let mut copied = 0;
    for found in braced(line, &|name| value_of(name).is_some()) {
        out.write_all(&line[copied..found.range.start])?;
        // Of doubled braces, the outer pair remains.
        let value = value_of(found.name).filter(|_| !found.is_escaped);
        out.write_all(value.unwrap_or(found.name).as_bytes())?;
        copied = found.range.end;
    }
    out.write_all(&line[copied..])
}

/// Lists every text in braces that could be a name, in the files that a step fills at any point of a space.
pub fn names_in_step(
    options: &RunOptions,
    known: &PlaceholderNames,
    space: &Space,
    controls: &Point,
    cases: &Cases,
) -> Result<BTreeSet<String>> {
    let in_cwd = |path: &String| Some(Path::new(options.cwd.as_ref()?).join(path));
    let paths =
        (options.fill.iter().map(PathBuf::from)).chain(options.fill.iter().filter_map(in_cwd));
    let paths: Vec<_> = paths
        .map(|path| TextTemplate::parse(&path.to_string_lossy(), known, &[]))
        .collect();
    names_in(&paths, |name| {
        let in_case = |case: &Case| {
            case.fields
                .get(name)
                .cloned()
                .or_else(|| case.value_at(name))
        };
        let values = (space.values().swap_remove(name).into_iter().flatten())
            .chain(controls.get(name).cloned())
            .chain(cases.iter().filter_map(in_case));
        values.map(|value| value.text).collect()
    })
}

/// Lists every text in braces that could be a name, in the files that the paths of `fill` may mean.
///
/// `values_of` returns the known values of a placeholder in a path.
fn names_in(
    paths: &[TextTemplate],
    values_of: impl Fn(&str) -> BTreeSet<Rc<str>>,
) -> Result<BTreeSet<String>> {
    // This leaves out JSON objects and lists of numbers, of which a data file may have millions.
    let could_be_name = |text: &str| {
        !text.contains('"') && (text.contains(char::is_alphabetic) || !text.contains([',', ' ']))
    };
    let options = glob::MatchOptions {
        require_literal_leading_dot: true,
        ..glob::MatchOptions::new()
    };
    let mut names = BTreeSet::new();
    for pattern in paths.iter().flat_map(|path| patterns(path, &values_of)) {
        for path in glob::glob_with(&pattern, options)
            .into_iter()
            .flatten()
            .flatten()
        {
            for source in sources(&[path.to_string_lossy().into_owned()])? {
                names.extend(source.placeholders(&could_be_name)?);
            }
        }
    }
    Ok(names)
}

/// Turns a path into globs. A placeholder becomes `*`, so that the result is the same whichever points a call has.
///
/// It becomes each of its values where `*` would miss them, or would match the whole project.
fn patterns(path: &TextTemplate, values_of: &impl Fn(&str) -> BTreeSet<Rc<str>>) -> Vec<String> {
    let is_anchored = !path.fill(|_| "").split('/').next().is_some_and(|first| {
        first.trim_matches('.').is_empty() && !path.fill(|_| "*").starts_with('/')
    });
    let mut patterns = vec![String::new()];
    for piece in &path.pieces {
        let endings = match piece {
            Piece::Text(text) => vec![glob::Pattern::escape(text)],
            Piece::Name(name) => {
                let values = values_of(name);
                let is_plain = |value: &Rc<str>| !value.contains('/') && !value.starts_with('.');
                match is_anchored && values.iter().all(is_plain) {
                    true => vec!["\0".into()],
                    false => values.iter().map(|it| glob::Pattern::escape(it)).collect(),
                }
            }
        };
        // Two placeholders in a row must not make `**`.
        let extend = |start: &String| {
            let whole = endings
                .iter()
                .map(|end| format!("{start}{end}").replace("\0\0", "\0"));
            whole.collect::<Vec<_>>()
        };
        patterns = patterns.iter().flat_map(extend).collect();
    }
    patterns.iter().map(|it| it.replace('\0', "*")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_known_name_in_plain_braces_is_filled() {
        let cases = [
            ("{x}{x} {a.b}\r\n", "{y}{y} 2\r\n"),
            (r#"{"x":{x}}"#, r#"{"x":{y}}"#),
            ("{{x}} {{z}} {{x} {x}}", "{x} {{z}} {{y} {y}}"),
            ("${x} { x } {} {x*2} {x", "${x} { x } {} {x*2} {x"),
        ];
        let value_of = |name: &str| match name {
            "x" => Some("{y}"),
            "y" | "a.b" => Some("2"),
            _ => None,
        };
        for (line, filled) in cases {
            let mut out = Vec::new();
            fill_line(line.as_bytes(), &value_of, &mut out).unwrap();
            assert_eq!(String::from_utf8(out).unwrap(), filled);
        }
    }

    #[test]
    fn names_are_listed_for_every_file_that_a_path_may_mean() {
        let folder = files::sample_folder([
            ("[a]1.in", "{a} {{b}} {1, 2} {\"c\": 1}"),
            ("[a]2.in", "{mesh.dir}"),
            ("other.in", "{d}"),
            ("deck/sub/e", "{e}"),
            ("deck/binary", "{f}\n\0"),
        ]);
        let root = folder.path().display();
        let values_of = |name: &str| match name {
            "whole" => BTreeSet::from([format!("{root}/other.in").into()]),
            _ => BTreeSet::new(),
        };
        let names = |paths: &[&str]| {
            let parse = |path: &&str| {
                TextTemplate::parse(&path.replace('~', &root.to_string()), &BTreeSet::new(), &[])
            };
            Vec::from_iter(names_in(&Vec::from_iter(paths.iter().map(parse)), values_of).unwrap())
        };
        assert_eq!(
            names(&["~/[a]{n}{m}.in", "~/deck/.", "~/missing"]),
            ["a", "e", "mesh.dir"]
        );
        assert_eq!(names(&["{whole}", "{run_dir}/Cargo.toml"]), ["d"]);
    }
}
