//! The specs in `tests/lua`, which assert for themselves.

use crate::harness::{Folder, repository};

fn spec(name: &str) {
    let folder = Folder::new();
    folder.sh("exp lua-types > types.lua").ok();
    folder
        .exp(&[
            "exec",
            repository(&format!("tests/lua/{name}.lua"))
                .to_str()
                .unwrap(),
        ])
        .ok()
        .prints("passed");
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

#[test]
fn a_module_written_in_c_loads() {
    let source = "long long luaL_checkinteger(void *, int);
        void lua_pushinteger(void *, long long), lua_pushcclosure(void *, int (*)(void *), int);
        static int twice(void *lua) { lua_pushinteger(lua, 2 * luaL_checkinteger(lua, 1)); return 1; }
        int luaopen_twice(void *lua) { lua_pushcclosure(lua, twice, 0); return 1; }";
    let undefined = if cfg!(target_vendor = "apple") {
        "-undefined dynamic_lookup"
    } else {
        ""
    };
    let folder = Folder::new();
    folder
        .write("twice.c", source)
        .sh(&format!("cc -shared -fPIC {undefined} -o twice.so twice.c"))
        .ok();
    folder
        .lua("print(require('twice')(21))")
        .ok()
        .prints_only("42\n");
}
