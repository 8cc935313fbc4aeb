//! The LuaLS definitions of the public API.

use indexmap::IndexMap;

use crate::request::{self, Schema};

const FILE: &str = include_str!("../../lua/types/exp.lua");
/// The classes between these two lines of the file are made from the requests.
const START: &str = "-- The options of each call.\n";
const END: &str = "\n-- What the calls return.\n";

fn collect(schema: &'static Schema, classes: &mut IndexMap<&str, &Schema>) {
    schema.parts.iter().for_each(|part| collect(part, classes));
    classes.insert(schema.class, schema);
}

fn class(schema: &Schema) -> String {
    let parents: Vec<&str> = schema.parts.iter().map(|part| part.class).collect();
    let colon = if parents.is_empty() { "" } else { ": " };
    let mut text = format!(
        "\n---@class {}{colon}{}\n",
        schema.class,
        parents.join(", ")
    );
    for field in schema.fields {
        text += &format!(
            "---{}.\n---@field {}? {}\n",
            field.help(),
            field.name(),
            field.lua_type
        );
    }
    text
}

/// The text of `exp lua-types`.
pub fn definitions() -> String {
    let mut classes = IndexMap::new();
    request::IN_LUA
        .iter()
        .for_each(|schema| collect(schema, &mut classes));
    let (before, rest) = FILE.split_once(START).unwrap_or_default();
    let (_, after) = rest.split_once(END).unwrap_or_default();
    let options: String = classes.into_values().map(class).collect();
    [before, START, &options, END, after].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_file_is_up_to_date() {
        assert!(definitions() == FILE, "run .ci/generate");
    }

    #[test]
    fn the_manual_names_every_option() {
        let manual = include_str!("../../docs/lua.md");
        let code = manual.split('`').skip(1).step_by(2);
        let words: Vec<&str> = code
            .flat_map(|code| code.split([' ', ',', '{', '}']))
            .collect();
        for field in request::IN_LUA
            .iter()
            .flat_map(|schema| schema.all_fields())
        {
            assert!(
                words.contains(&field.name()),
                "docs/lua.md lacks {}",
                field.name()
            );
        }
    }
}
