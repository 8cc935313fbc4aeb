//! A check as JUnit XML, which CI systems show as a list of tests.

use std::io::Write;

use super::{missing, words};
use crate::analysis::gate::GateVerdict;
use crate::model::error::Result;
use crate::model::text::printable;
use crate::results::check::CheckAnswer;

/// Writes a test for the evidence, and one for each thing that was gated.
///
/// An undecided test is a failure of its own type. As a skipped test it would look harmless, though the check does not pass.
pub fn write(out: &mut dyn Write, answer: &CheckAnswer) -> Result<()> {
    let evidence = words::GatedItem {
        name: "the evidence is complete".into(),
        verdict: match answer.missing.is_empty() {
            true => GateVerdict::Pass,
            false => GateVerdict::Fail,
        },
        detail: missing::sentences(answer).join(" "),
    };
    let tests = Vec::from_iter([evidence].into_iter().chain(words::gated_items(answer)));
    let failures = tests.iter().filter(|it| it.verdict != GateVerdict::Pass);
    let counts = format!(
        r#"tests="{}" failures="{}" errors="0""#,
        tests.len(),
        failures.count()
    );
    let suite = escape(&answer.experiment);
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(out, r#"<testsuites name="exp check" {counts}>"#)?;
    writeln!(out, r#"  <testsuite name="{suite}" {counts}>"#)?;
    for test in tests {
        let (name, detail) = (escape(&test.name), escape(&test.detail));
        writeln!(out, r#"    <testcase classname="{suite}" name="{name}">"#)?;
        match test.verdict {
            GateVerdict::Pass => writeln!(out, "      <system-out>{detail}</system-out>")?,
            kind => writeln!(
                out,
                r#"      <failure type="{}" message="{detail}">{detail}</failure>"#,
                kind.name()
            )?,
        }
        writeln!(out, "    </testcase>")?;
    }
    let lines = [words::summary(answer)]
        .into_iter()
        .chain(words::notes(answer));
    let text = Vec::from_iter(lines.map(|line| escape(&line))).join("\n");
    writeln!(out, "    <system-out>{text}</system-out>")?;
    Ok(writeln!(out, "  </testsuite>\n</testsuites>")?)
}

/// Returns text for an attribute or an element. The characters that XML forbids are spelled out.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for letter in printable(text).chars() {
        match letter {
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '"' => escaped += "&quot;",
            '\u{fffe}' | '\u{ffff}' => escaped.extend(letter.escape_unicode()),
            _ => escaped.push(letter),
        }
    }
    escaped
}
