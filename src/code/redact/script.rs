//! Keeping the values of `env` out of the stored text of a script.

use super::flow::{Definition, Flow, TokenSpan};
use super::lexer::{self, TokenKind};

pub use crate::model::secrets::MASK;
/// Shorter values are too likely to appear in a script by chance.
pub const SHORTEST_WHOLE: usize = 4;
pub const SHORTEST_PART: usize = 8;
/// The options and calls that take variables. Inside them, `env` is an ordinary variable name.
const VARIABLE_OPTIONS: [&str; 6] = [
    "over",
    "vars",
    "space",
    "controls",
    "independents",
    "defaults",
];
const VARIABLE_CALLS: [&str; 5] = ["grid", "zip", "points", "random", "start"];
pub const CREDENTIAL_WORDS: [&str; 6] = ["KEY", "TOKEN", "SECRET", "PASS", "CRED", "AUTH"];

/// Masks three things: every string that may flow into the option `env`, the fallback in `os.getenv("API_KEY") or
/// "..."`, and any text that is all or part of one of `values`. Placeholders, keys and the names given to `os.getenv`
/// are not masked.
pub fn redact(script: &str, values: &[&str]) -> String {
    if values.is_empty() && !script.contains("env") {
        return script.to_owned();
    }
    let flow = Flow::new(lexer::tokens(script));
    let in_env = tokens_in_env(&flow);
    let (mut kept, mut copied) = (String::new(), 0);
    for (at, token) in flow.tokens.iter().enumerate() {
        let TokenKind::Text(inside) = &token.kind else {
            continue;
        };
        let text = &script[inside.clone()];
        let is_name = flow.before(at, 1) == "["
            || [1, 2].iter().any(|&back| flow.before(at, back) == "getenv");
        let is_value = |value: &&str| {
            (text.len() >= SHORTEST_WHOLE && *value == text)
                || (text.len() >= SHORTEST_PART && value.contains(text))
        };
        if !is_name && !is_placeholder(text) && (in_env[at] || values.iter().any(is_value)) {
            kept.extend([&script[copied..inside.start], MASK]);
            copied = inside.end;
        }
    }
    kept.push_str(&script[copied..]);
    let distinctive = values
        .iter()
        .filter(|value| value.len() >= SHORTEST_PART && !is_placeholder(value));
    distinctive.fold(kept, |kept, value| kept.replace(value, MASK))
}

/// Returns the names in `exp.args` whose values may flow into the option `env`.
pub fn arguments_in_env(script: &str) -> Vec<String> {
    let flow = Flow::new(lexer::tokens(script));
    let in_env = tokens_in_env(&flow);
    let is_argument = |at: &usize| {
        in_env[*at] && flow.before(*at, 2) == "args" && matches!(flow.before(*at, 1), "." | "[")
    };
    (0..in_env.len())
        .filter(is_argument)
        .map(|at| flow.text(at).trim_matches(['"', '\'']).to_owned())
        .collect()
}

/// Returns, for each token, whether its value may flow into the option `env`.
fn tokens_in_env(flow: &Flow) -> Vec<bool> {
    let in_variables = flow.sources(variable_tables(flow));
    let is_option = |definition: &&Definition| {
        sets_env(definition) && in_variables.get(definition.value.start) == Some(&false)
    };
    let options = flow
        .definitions
        .iter()
        .filter(is_option)
        .map(|definition| definition.value.clone());
    flow.sources(options.chain(credential_fallbacks(flow)).collect())
}

fn variable_tables(flow: &Flow) -> Vec<TokenSpan> {
    let is_option = |definition: &&Definition| matches!(definition.target[..], [_, .., name] if VARIABLE_OPTIONS.contains(&name));
    let is_call = |&at: &usize| {
        VARIABLE_CALLS.contains(&flow.before(at, 1)) && matches!(flow.before(at, 2), "." | ":")
    };
    let options = flow
        .definitions
        .iter()
        .filter(is_option)
        .map(|definition| definition.value.clone());
    options
        .chain(
            (0..flow.tokens.len())
                .filter(is_call)
                .map(|at| flow.group(at)),
        )
        .collect()
}

/// Whether the definition sets the field `env` of some table, or something inside it. A plain variable called `env` or
/// `base_env` also counts if it has a key such as `API_KEY`, because another file may pass it on.
fn sets_env(definition: &Definition) -> bool {
    let is_upper_case = |key: &str| key == key.to_uppercase() && key != key.to_lowercase();
    let holds_environment =
        |pair: &[&str]| (pair[0] == "env" || pair[0].ends_with("_env")) && is_upper_case(pair[1]);
    definition.target[1..].contains(&"env") || definition.target.windows(2).any(holds_environment)
}

/// Returns the expressions that begin like `os.getenv("API_KEY")`, and so may continue with `or "the key"`.
fn credential_fallbacks(flow: &Flow) -> impl Iterator<Item = TokenSpan> {
    let names_credential = |at: usize| {
        CREDENTIAL_WORDS
            .iter()
            .any(|word| flow.text(at).to_uppercase().contains(word))
    };
    let calls = (0..flow.tokens.len())
        .filter(move |&at| flow.text(at) == "getenv" && flow.group(at + 1).any(names_credential));
    calls.map(|at| flow.expression(at))
}

pub(super) fn is_placeholder(text: &str) -> bool {
    let name = text
        .strip_prefix('{')
        .and_then(|rest| rest.strip_suffix('}'));
    name.is_some_and(|name| {
        name.chars()
            .all(|letter| letter.is_alphanumeric() || letter == '_')
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn what_reaches_env_is_masked_and_nothing_else() {
        let scripts = [
            r#"local key = os.getenv("K") or "SECRET" local name = "kept" e:sweep{env = {K = key}, cwd = "kept"}"#,
            r#"e:sweep{env = {K = os.getenv "K" or 'SECRET', ["L"] = [[SECRET]], GPU = "{slot}"}, cmd = "kept"}"#,
            r#"local e, key <const> = exp.experiment("kept"), exp.args.k or "SECRET"; e:run{env = {K = "SECRET" .. key}}"#,
            r#"local function key() if x then return "SECRET" end end print("kept") e:run{["env"] = {K = key()}}"#,
            r#"c = {grid = {env = {"kept"}}, keys = {a = "SECRET"}} e:sweep{over = c.grid, env = c.keys}"#,
            r#"local options = {cmd = "kept"} options.env = {} options.env.k = "SECRET" options.cwd = "kept""#,
            r#"for _, key in ipairs{"SECRET", "SECRET"} do e:run{cmd = "kept", env = {K = key}} end"#,
            r#"local function go(a, k) e:run{cwd = a, env = {K = os.getenv "K" or k}} end go("kept", "SECRET")"#,
            r#"go = function(o) e:run{env = {K = o.key}} end go{key = "SECRET"} print("kept")"#,
            r#"go(os.getenv("API_KEY") or "SECRET", os.getenv("MODEL") or "kept")"#,
            r#"local env = {API = "SECRET"} return env -- it's"#,
            r#"local env = {name = "kept"} local gym_env = "kept" e:sweep{cmd = {"kept", env.name, gym_env}}"#,
            r#"local envs = {"kept"} e:sweep{over = {env = envs} * exp.grid{env = exp.choice{"kept"}}}"#,
            r#"exp.experiment("kept", {controls = {env = {ID = "kept"}}}):run{vars = {env = "kept"}, env = {K = "SECRET"}}"#,
        ];
        for script in scripts {
            assert_eq!(redact(script, &[]), script.replace("SECRET", MASK));
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(3000))]
        #[test]
        fn any_text_is_taken(
            pieces in prop::collection::vec(prop::sample::select(
                &["env", "=", "{", "}", "(", "[", "]", "[[", "'", "\\", "é", ",", ".", " ", "k", "function", "end", "--", "\n", "getenv", ":start"][..],
            ), 0..25),
        ) {
            let script = pieces.concat();
            let masked = redact(&script, &[]);
            prop_assert!(masked == script || masked.contains(MASK));
        }
    }
}
