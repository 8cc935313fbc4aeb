//! Classifies files by their names.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

const SOURCE_EXTENSIONS: &str = "py pyx pyi pxd sh bash zsh fish lua r jl rb pl pm php js mjs cjs jsx ts tsx c h cc cpp cxx \
    hh hpp cu cuh cl f f77 f90 f95 f03 for go rs java kt scala clj groovy cs fs swift m mm ml mli hs ex exs erl zig nim d \
    dart sql stan do sas awk sed tcl mk cmake sbatch slurm smk nf proto v sv vhd metal glsl wgsl lean mojo";
const SOURCE_NAMES: &str = "makefile gnumakefile justfile dockerfile snakefile cmakelists.txt";
const CONFIG_EXTENSIONS: &str = "yaml yml toml ini cfg conf config gin jsonnet libsonnet json5 jsonc lock properties jinja jinja2 j2 tmpl prompt mod";
const BUILT_EXTENSIONS: &str = "o a so dylib out exe class jar wasm rlib beam";
const CONFIG_WORDS: &str = "conf setting param prompt template requirements";
const OUTPUT_WORDS: &str = "out output outputs result results metrics scores log logs run runs report reports summary \
    predictions checkpoint checkpoints artifacts wandb mlruns multirun";
const DOCUMENT_STEMS: &str = "readme changelog changes license licence contributing notes todo";
const FOREIGN_FOLDERS: &str = "node_modules target build dist venv site-packages __pycache__";
const CREDENTIAL_EXTENSIONS: &str = "env pem key p12 pfx keystore";
const CREDENTIAL_NAMES: &str =
    ".netrc .npmrc .pypirc .pgpass token id_rsa id_dsa id_ecdsa id_ed25519";
const CREDENTIAL_WORDS: &str = "secret credential password apikey api_key api-key";

/// The kinds of file that exp distinguishes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FileKind {
    Source,
    /// Configuration, or a prompt.
    Config,
    /// JSON or XML, which could be either configuration or output.
    Structured,
    Other,
}

fn is_among(word: &str, list: &str) -> bool {
    list.split_ascii_whitespace()
        .any(|listed| listed.eq_ignore_ascii_case(word))
}

/// The last part of a path, and its extension.
fn name_and_extension(path: &str) -> (&str, &str) {
    let name = path.rsplit('/').next().unwrap_or(path);
    (
        name,
        name.rsplit_once('.').map_or("", |(_, extension)| extension),
    )
}

pub fn kind(path: &str) -> FileKind {
    let (name, extension) = name_and_extension(path);
    let has_config_word = || {
        let path = path.to_ascii_lowercase();
        path.rsplit('/')
            .take(3)
            .any(|part| CONFIG_WORDS.split(' ').any(|word| part.contains(word)))
    };
    if is_among(extension, SOURCE_EXTENSIONS) || is_among(name, SOURCE_NAMES) {
        FileKind::Source
    } else if is_among(extension, CONFIG_EXTENSIONS)
        || (is_among(extension, "json xml txt md") && has_config_word())
    {
        FileKind::Config
    } else if is_among(extension, "json xml") {
        FileKind::Structured
    } else {
        FileKind::Other
    }
}

/// Whether a file is code if git tracks it, or if it lies in a folder that the option `code` lists.
pub fn is_project_file(path: &str, is_executable: impl FnOnce() -> bool) -> bool {
    let (name, extension) = name_and_extension(path);
    let is_hidden_or_docs = |part: &str| part.starts_with('.') || part == "docs" || part == "doc";
    !path.split('/').any(is_hidden_or_docs)
        && match kind(path) {
            FileKind::Source => true,
            FileKind::Config | FileKind::Structured => {
                !is_among(name.split('.').next().unwrap_or(name), DOCUMENT_STEMS)
            }
            FileKind::Other => extension.is_empty() && is_executable(),
        }
}

/// Whether a file has the extension of a compiler's or linker's product.
pub fn is_built(path: &str) -> bool {
    is_among(name_and_extension(path).1, BUILT_EXTENSIONS)
}

/// Whether a file can be run or loaded: it is source, was built, or is an executable without an extension.
pub fn is_program(name: &Path, metadata: &Metadata) -> bool {
    let text = name.to_string_lossy();
    let is_executable = metadata.mode() & 0o100 != 0 && name.extension().is_none();
    metadata.is_file() && (kind(&text) == FileKind::Source || is_built(&text) || is_executable)
}

/// Whether the name of a file or of its folder suggests that it is an output.
pub fn is_named_like_output(path: &str) -> bool {
    let mut words = path
        .rsplit('/')
        .take(2)
        .flat_map(|part| part.split(|letter: char| !letter.is_alphabetic()));
    words.any(|word| is_among(word, OUTPUT_WORDS))
}

/// Whether a folder with this name probably holds third-party code or outputs.
pub fn is_foreign_folder(name: &str) -> bool {
    name.starts_with('.')
        || is_among(name, FOREIGN_FOLDERS)
        || is_among(name, OUTPUT_WORDS)
        || name.ends_with("_logs")
}

/// Whether a file may hold a key or a password, and so must never be kept.
pub fn is_credential(path: &str) -> bool {
    let path = path.to_ascii_lowercase();
    let (name, extension) = name_and_extension(&path);
    let is_token = name.starts_with("token.") && kind(name) != FileKind::Source;
    name.starts_with(".env")
        || is_token
        || is_among(extension, CREDENTIAL_EXTENSIONS)
        || is_among(name, CREDENTIAL_NAMES)
        || CREDENTIAL_WORDS.split(' ').any(|word| path.contains(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_project_is_its_source_and_configuration() {
        let code = "train.py src/a/b.RS Makefile conf/base.yaml prompts/cot.txt prompt.md requirements.txt package.json";
        let other = "README.md docs/conf.py .github/ci.yml data/train.csv notes.txt model.pt a.ipynb prompts/README.md run";
        code.split(' ')
            .for_each(|path| assert!(is_project_file(path, || false), "{path}"));
        other
            .split(' ')
            .for_each(|path| assert!(!is_project_file(path, || false), "{path}"));
        assert!(is_project_file("bin/run", || true));
    }

    #[test]
    fn credentials_are_told_by_name() {
        let credentials = ".env a/.env.local .envrc prod.env tls.PEM my_secrets.py secrets/a.yaml id_rsa token.json api_key.txt";
        credentials
            .split(' ')
            .for_each(|path| assert!(is_credential(path), "{path}"));
        "env.py tokenizer.json token.py keys.lua"
            .split(' ')
            .for_each(|path| assert!(!is_credential(path), "{path}"));
    }
}
