//! Telling numbers that are results from time stamps, paths, addresses and versions.

use crate::model::number;

/// Names whose numbers say when, where or with what a program ran.
const INCIDENTAL_NAMES: &str = "timestamp ts asctime date datetime pid tid port host addr address ip v ver \
    python cuda cudnn nccl driver torch pytorch tensorflow jax numpy gcc clang ubuntu debian http";
const EXTENSIONS: &str = "py pyx c cc cpp cu h hpp rs go js ts java lua sh r jl txt log json jsonl yaml yml toml csv tsv \
    pt pth ckpt bin h5 keras pkl npy npz onnx safetensors png jpg gz so";
/// As seconds since 1970, this is in 2001.
const EARLIEST_TIME_STAMP: f64 = 1e9;

/// Whether `word` is one of the words of `list`, in any case.
pub fn is_among(word: &str, list: &str) -> bool {
    list.split(' ').any(|own| own.eq_ignore_ascii_case(word))
}

/// Whether a number under this name is a time stamp, an address or a version.
pub fn is_incidental(name: &str, value: f64) -> bool {
    let last_word = name.rsplit(['_', '-', '.']).find(|word| !word.is_empty());
    let last_word = last_word.unwrap_or(name);
    is_among(name, INCIDENTAL_NAMES)
        || is_among(last_word, "version timestamp port pid")
        || (value >= EARLIEST_TIME_STAMP && is_among(last_word, "time at created"))
        || has_extension(name)
}

fn has_extension(word: &str) -> bool {
    word.rsplit_once('.')
        .is_some_and(|(stem, extension)| stem.len() > 1 && is_among(extension, EXTENSIONS))
}

/// Whether a word is a path or a URL, so that a `lr=0.1` within it is part of a name.
pub fn is_path(word: &str) -> bool {
    let word = word.trim_matches(['\'', '"', '(', ')', '[', ']', ',', ';']);
    ["/", "./", "../", "~/"]
        .iter()
        .any(|start| word.starts_with(start))
        || word.contains("://")
        || word.ends_with('/')
        || has_extension(word.trim_end_matches('.'))
}

/// Whether a text is a time stamp, a path, an address or a version.
pub fn is_incidental_text(text: &str) -> bool {
    let shape: String = text
        .chars()
        .take(10)
        .map(|letter| if letter.is_ascii_digit() { '9' } else { letter })
        .collect();
    let parts = || text.trim_start_matches('v').split('.');
    let is_dotted = parts().count() > 2
        && parts().all(|part| part.starts_with(|first: char| first.is_ascii_digit()));
    ["9999-99-99", "9999/99/99", "99:99:99"]
        .iter()
        .any(|start| shape.starts_with(start))
        || (!text.contains(' ') && (is_dotted || is_path(text) || text.starts_with("0x")))
}

/// The JSON for a decimal number or a spelling of NaN or infinity. The digits are kept wherever JSON allows them.
pub fn number_json(text: &str) -> Option<String> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    if !unsigned.starts_with(|first: char| first.is_ascii_digit() || first == '.') {
        let value: f64 = text.parse().ok()?;
        return Some(format!("\"{}\"", number::spell(value)));
    }
    text.parse::<f64>().ok()?;
    let (mantissa, exponent) =
        unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let mantissa = mantissa.trim_end_matches('.').trim_start_matches('0');
    let sign = if text.starts_with('-') { "-" } else { "" };
    let zero = if mantissa.is_empty() || mantissa.starts_with('.') {
        "0"
    } else {
        ""
    };
    Some([sign, zero, mantissa, exponent].concat())
}
