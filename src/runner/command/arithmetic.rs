//! Which values a shell's arithmetic would misread or run.

/// Why arithmetic would not take `value` for what it says, as a phrase that follows the value.
pub fn fault(value: &str) -> Option<&'static str> {
    let digits = value.strip_prefix(['-', '+']).unwrap_or(value);
    let hexadecimal = digits.strip_prefix("0x").or(digits.strip_prefix("0X"));
    let is_operator = matches!(value, "+" | "-" | "/" | "%");
    if is_operator || hexadecimal.is_some_and(|digits| i64::from_str_radix(digits, 16).is_ok()) {
        return None;
    }
    match value.parse::<i64>() {
        Err(_) => Some("is not a whole number that fits in 64 bits"),
        Ok(number) if digits.starts_with('0') && number.unsigned_abs() > 7 => Some("would be read as octal"),
        Ok(_) => None,
    }
}

/// Whether bash may do arithmetic anywhere in `script`. This ignores quoting, so that it holds whatever the reader
/// makes of the script, and also for a value that gets there by way of a variable.
pub fn may_occur_in(script: &str) -> bool {
    let has_subscript_or_offset = |parameter: &str| {
        let operator =
            parameter.trim_start_matches(|letter: char| letter.is_alphanumeric() || "_#!@*\0".contains(letter));
        operator.starts_with('[')
            || operator.strip_prefix(':').is_some_and(|rest| !rest.starts_with(['-', '=', '+', '?']))
    };
    let script = script.replace("\\\n", "");
    let mut words = script.split(|letter: char| !letter.is_alphanumeric());
    ["((", "$[", "[[", "]=", "]+="].iter().any(|sign| script.contains(sign))
        || script.split("${").skip(1).any(has_subscript_or_offset)
        || words.any(|word| matches!(word, "let" | "declare" | "typeset"))
}

/// Whether `value` holds something like `a[$(command)]`, which bash runs when it takes the value for a number.
pub fn runs_a_command(value: &str) -> bool {
    let follows_a_name = |at: usize| value[..at].ends_with(|letter: char| letter.is_alphanumeric() || letter == '_');
    // A subscript that closes has been searched with all that is nested in it.
    let mut searched = 0;
    for (at, _) in value.match_indices('[') {
        if at >= searched && follows_a_name(at) {
            searched = at + subscript_length(&value.as_bytes()[at..]);
            let subscript = &value[at..searched];
            if subscript.contains(']') && ["$(", "${", "`"].iter().any(|sign| subscript.contains(sign)) {
                return true;
            }
        }
    }
    false
}

/// The length of the `[...]` that `text` begins with. It is all of `text` where the end is not certain.
fn subscript_length(text: &[u8]) -> usize {
    let mut depth = 0;
    let mut quote = None;
    let mut bytes = text.iter().enumerate();
    while let Some((at, &byte)) = bytes.next() {
        match (quote, byte) {
            (Some(open), _) if open == byte => quote = None,
            (None | Some(b'"'), b'\\') => _ = bytes.next(),
            (None, b'\'' | b'"') => quote = Some(byte),
            (None, b'[') => depth += 1,
            (None, b']') if depth == 1 => return at + 1,
            (None, b']') => depth -= 1,
            _ => {}
        }
    }
    text.len()
}
