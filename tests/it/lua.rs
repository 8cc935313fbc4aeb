//! The specs in `tests/lua`, which assert for themselves.

use crate::harness::{Folder, repository};

fn spec(name: &str) {
    let folder = Folder::new();
    folder.sh("exp lua-types > types.lua").ok();
    folder.exp(&["exec", repository(&format!("tests/lua/{name}.lua")).to_str().unwrap()]).ok().prints("passed");
}

#[test]
fn spaces() {
    spec("spaces");
}

#[test]
fn json() {
    spec("json");
}

#[test]
fn storage() {
    spec("storage");
}

#[test]
fn messages() {
    spec("messages");
}

#[test]
fn the_type_definitions_match_the_api() {
    spec("types");
}
