//! Follows a command into the shell scripts that it runs, to find all the files that it names.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};

use super::imports::{language, source_text};
use super::mentions::{Use, mentions, programs};
use super::modules::PythonModules;
use super::project::is_installed;
use crate::model::code::normalize;
use crate::model::run::Command;

const MOST_SCRIPTS: usize = 100;
/// These programs find their source files by themselves, so a command does not tell which files they use.
const BUILD_TOOLS: &str = "make gmake cmake ctest ninja meson scons bazel bazelisk buck2 just task rake cargo rustc go zig \
    npm npx pnpm yarn bun tsc mvn mvnw gradle gradlew ant sbt lein javac dotnet swift stack cabal dune mix fpm wmake \
    cc c++ gcc g++ clang clang++ gfortran nvcc mpicc mpicxx mpif90 pytest tox nox snakemake nextflow dvc";

/// What a command reaches by itself and through shell scripts.
pub struct Reach {
    pub mentions: Vec<(PathBuf, Use)>,
    pub runs_build_tool: bool,
}

impl Reach {
    pub fn of(command: &Command, cwd: &Path, modules: &PythonModules) -> Self {
        let mut reach = Self {
            mentions: mentions(command, cwd),
            runs_build_tool: runs_build_tool(command),
        };
        let mut scripts = HashSet::new();
        let mut next = 0;
        while let Some((path, usage)) = reach.mentions.get(next).cloned() {
            next += 1;
            if usage == Use::Runs && path.extension().is_some_and(|it| it == "py") {
                reach.add_module(&path, cwd, modules);
            }
            if usage != Use::Writes
                && scripts.len() < MOST_SCRIPTS
                && is_shell_script(&path)
                && scripts.insert(normalize(&path))
            {
                reach.add_script(&path, cwd);
            }
        }
        reach
    }

    /// Adds what `python -m` loads: the module, wherever in the project it is, and the packages around it.
    fn add_module(&mut self, path: &Path, cwd: &Path, modules: &PythonModules) {
        let inside = path.strip_prefix(cwd).unwrap_or(path).to_string_lossy();
        let places = match path.is_file() {
            true => vec![path.to_owned()],
            false => (modules.folders_for(&inside))
                .map(|folder| folder.join(&*inside))
                .collect(),
        };
        for module in places.into_iter().filter(|place| place.is_file()) {
            let packages = (module.ancestors().skip(1))
                .take_while(|folder| *folder != cwd)
                .map(|folder| folder.join("__init__.py"))
                .filter(|file| file.is_file());
            let files = packages.chain([module.clone()]);
            self.mentions.extend(files.map(|file| (file, Use::Names)));
        }
    }

    fn add_script(&mut self, script: &Path, cwd: &Path) {
        let text = source_text(script);
        let lines: Vec<&str> = (text.lines())
            .filter(|line| !line.trim_start().starts_with('#'))
            .collect();
        let whole = lines.join("\n");
        let folder = script.parent().unwrap_or(cwd);
        // A `cd` affects later lines, but so would a stray quote in a comment. So the lines are also read one by one.
        for part in lines.into_iter().chain([&*whole]) {
            let command = Command::Shell(part.to_owned());
            self.runs_build_tool |= runs_build_tool(&command);
            for (path, usage) in mentions(&command, cwd) {
                let tail = (usage != Use::Writes && !path.exists()).then(|| known_tail(&path));
                if let Some(tail) = tail.flatten() {
                    let places = [folder, cwd].map(|base| (base.join(&tail), usage));
                    self.mentions.extend(places);
                }
                self.mentions.push((path, usage));
            }
        }
    }
}

/// Returns the rest of a path whose start only the shell knows, as in `$HERE/fit.py` and `$(dirname $0)/fit.py`.
fn known_tail(path: &Path) -> Option<PathBuf> {
    let parts: Vec<Component> = path.components().collect();
    let is_unknown = |part: &Component| {
        *part == Component::RootDir || part.as_os_str().as_encoded_bytes().contains(&b'$')
    };
    let last = parts.iter().rposition(is_unknown)?;
    Some(parts[last + 1..].iter().collect())
}

fn is_shell_script(path: &Path) -> bool {
    path.is_file()
        && !is_installed(&path.to_string_lossy())
        && !crate::files::is_among_runs(path)
        && ["sh", "bash", "zsh", "sbatch", "slurm"].contains(&&*language(path))
}

fn runs_build_tool(command: &Command) -> bool {
    programs(command).iter().any(|program| {
        let name = program.rsplit('/').next().unwrap_or(program);
        BUILD_TOOLS.split_whitespace().any(|tool| tool == name)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reach(files: &[(&str, &str)], command: &str) -> (Vec<String>, bool) {
        let folder = crate::files::sample_folder(files.iter().copied());
        let root = folder.path();
        let modules = PythonModules::among(root, files.iter().map(|file| file.0).collect());
        let reach = Reach::of(&Command::Shell(command.into()), root, &modules);
        let is_reached = |name: &&str| {
            let mut paths = reach.mentions.iter();
            paths.any(|(path, _)| normalize(path) == root.join(name))
        };
        let names = files.iter().map(|file| file.0).filter(is_reached);
        (names.map(str::to_owned).collect(), reach.runs_build_tool)
    }

    #[test]
    fn a_shell_script_is_followed_into_what_it_names() {
        let script = "# grade.py isn't run here\nawk -f a.awk # it's first\n\"$(dirname \"$0\")/inner\"\nbash bin/run.sh";
        let files = [
            ("bin/run.sh", script),
            ("a.awk", ""),
            ("bin/inner", "#!/usr/bin/env bash\ncd sub\npython fit.py"),
            ("sub/fit.py", ""),
            ("grade.py", ""),
        ];
        let (names, builds) = reach(&files, "bash bin/run.sh");
        assert_eq!(names, ["bin/run.sh", "a.awk", "bin/inner", "sub/fit.py"]);
        assert!(!builds);
    }

    #[test]
    fn a_module_is_found_with_its_packages() {
        let files = ["src/p/__init__.py", "src/p/fit.py", "src/p/grade.py"].map(|name| (name, ""));
        let (names, _) = reach(&files, "python -m p.fit");
        assert_eq!(names, ["src/p/__init__.py", "src/p/fit.py"]);
    }

    #[test]
    fn a_build_tool_counts_only_where_it_is_run() {
        let files = [("run.sh", "set -e\nif make -s; then ./sim; fi")];
        let builds = [
            "cd a && CC=clang make",
            "timeout 60 cargo run",
            "sh -c './gradlew run'",
            "python -m pytest tests",
            "sh run.sh",
        ];
        for command in builds {
            assert!(reach(&files, command).1, "{command}");
        }
        for command in ["python a.py --task make", "echo go", "sort > make"] {
            assert!(!reach(&files, command).1, "{command}");
        }
    }
}
