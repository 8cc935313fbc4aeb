//! Puts the page's HTML, style sheets and scripts together as one document.

use std::io::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Map, json};

use crate::model::error::Result;

const TEMPLATE: &str = include_str!("../../../web/page.html");
/// The name and the text of each script and style sheet in `web/`. `build.rs` lists them.
const OWN_FILES: &[(&str, &str)] = &include!(concat!(env!("OUT_DIR"), "/web_files.rs"));
/// The libraries, under the names by which the scripts import them.
const LIBRARIES: [(&str, &str); 4] = [
    ("preact", include_str!("../../../web/vendor/preact.mjs")),
    (
        "preact/hooks",
        include_str!("../../../web/vendor/hooks.mjs"),
    ),
    ("htm", include_str!("../../../web/vendor/htm.mjs")),
    ("uplot", include_str!("../../../web/vendor/uPlot.esm.js")),
];
const LIBRARY_STYLE: &str = include_str!("../../../web/vendor/uPlot.min.css");
/// Each copy of the page holds the libraries, so it carries their licences.
const LICENCES: [&str; 3] = [
    include_str!("../../../web/vendor/LICENSE-preact"),
    include_str!("../../../web/vendor/LICENSE-htm"),
    include_str!("../../../web/vendor/LICENSE-uplot"),
];

/// Writes the page. With `saved_answers` it is a report, and may make no request.
pub fn write(out: &mut dyn Write, title: &str, saved_answers: Option<&str>) -> Result<()> {
    // The browser runs only the scripts that carry this number, which no stored text can know.
    let nonce = ulid::Ulid::generate().to_string();
    for (at, piece) in TEMPLATE.split("@@").enumerate() {
        let text = match piece {
            _ if at % 2 == 0 => piece,
            "title" => &title.replace('&', "&amp;").replace('<', "&lt;"),
            "nonce" => &nonce,
            "origin" if saved_answers.is_some() => "data:",
            "origin" => "data: 'self'",
            "style" => &style(),
            "imports" => &import_map(),
            "licences" => &LICENCES.join("\n"),
            // Without a `<`, no stored text can end the element that holds the answers.
            _ => &saved_answers.unwrap_or("null").replace('<', "\\u003c"),
        };
        out.write_all(text.as_bytes())?;
    }
    Ok(())
}

fn own_files(ending: &str) -> impl Iterator<Item = &(&str, &str)> {
    OWN_FILES
        .iter()
        .filter(move |(name, _)| name.ends_with(ending))
}

fn style() -> String {
    let own = own_files(".css").map(|(_, text)| *text);
    [LIBRARY_STYLE].into_iter().chain(own).collect()
}

/// Returns an import map that holds each module as a `data:` address.
///
/// Such a module has no folder, so a relative import cannot work in it. Hence `./x.js` is imported as `exp/x.js`.
fn import_map() -> String {
    let address = |text: &str| {
        json!(format!(
            "data:text/javascript;charset=utf-8;base64,{}",
            STANDARD.encode(text)
        ))
    };
    let mut imports = Map::new();
    for (name, text) in LIBRARIES {
        imports.insert(name.into(), address(text));
    }
    for (name, text) in own_files(".js") {
        let text = text.replace(" from \"./", " from \"exp/") + &format!("\n//# sourceURL={name}");
        imports.insert(format!("exp/{name}"), address(&text));
    }
    json!({ "imports": imports }).to_string()
}
