//! Exports Lua's C API from the binary, which is where a Lua module written in C looks for it.

use std::path::Path;
use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=build.rs");
    if env::var("CARGO_CFG_TARGET_VENDOR")? == "apple" {
        println!("cargo::rustc-link-arg-bins=-Wl,-export_dynamic");
    } else if env::var("RUSTC_LINKER").is_ok_and(|linker| linker.contains("zig")) {
        // Zig, which links the wheel, takes no list of symbols.
        println!("cargo::rustc-link-arg-bins=-rdynamic");
    } else {
        let list = Path::new(&env::var("OUT_DIR")?).join("lua-symbols");
        fs::write(&list, "{ lua_*; luaL_*; };\n")?;
        println!("cargo::rustc-link-arg-bins=-Xlinker");
        println!(
            "cargo::rustc-link-arg-bins=--dynamic-list={}",
            list.display()
        );
    }
    Ok(())
}
