//! Lists the files of the web page for the compiler, and exports Lua's C API from the binary.

use std::path::{Path, PathBuf};
use std::{env, fs};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    list_web_files(&out.join("web_files.rs"))?;
    export_lua_api(&out.join("lua-symbols"))
}

/// Writes a Rust array with the name and the text of each script and style sheet in `web/`.
fn list_web_files(list: &Path) -> Result<()> {
    println!("cargo::rerun-if-changed=web");
    let mut items = Vec::new();
    for entry in fs::read_dir("web")? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        if !name.starts_with('.') && (name.ends_with(".js") || name.ends_with(".css")) {
            let path = format!("concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/web/\", {name:?})");
            items.push(format!("({name:?}, include_str!({path})),"));
        }
    }
    items.sort();
    Ok(fs::write(list, format!("[{}]", items.concat()))?)
}

/// A Lua module that is written in C looks for Lua's functions in the binary.
fn export_lua_api(list: &Path) -> Result<()> {
    if env::var("CARGO_CFG_TARGET_VENDOR")? == "apple" {
        println!("cargo::rustc-link-arg-bins=-Wl,-export_dynamic");
    } else if env::var("RUSTC_LINKER").is_ok_and(|linker| linker.contains("zig")) {
        // Zig, which links the wheel, takes no list of symbols.
        println!("cargo::rustc-link-arg-bins=-rdynamic");
    } else {
        fs::write(list, "{ lua_*; luaL_*; };\n")?;
        println!("cargo::rustc-link-arg-bins=-Xlinker");
        println!(
            "cargo::rustc-link-arg-bins=--dynamic-list={}",
            list.display()
        );
    }
    Ok(())
}
