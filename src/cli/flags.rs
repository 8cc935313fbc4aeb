//! The flags of a request, made from its schema.

use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};
use serde_json::{Map, Value as Json};

use crate::model::error::{Result, refuse};
use crate::model::experiment::{split_list, warn_of_split};
use crate::report::console;
use crate::request::{self, FieldInfo, Flag, FlagKind, OptionSource, Request};

/// A request as part of a command's arguments, for `#[command(flatten)]`.
pub struct Flags<R>(pub R);

fn with_flags<R: Request>() -> impl Iterator<Item = (&'static FieldInfo, &'static Flag)> {
    R::SCHEMA
        .all_fields()
        .into_iter()
        .filter_map(|field| Some((field, field.flag.as_ref()?)))
}

fn argument((field, flag): (&FieldInfo, &Flag)) -> Arg {
    let argument = Arg::new(field.name())
        .long(field.long())
        .aliases(flag.alias)
        .short(flag.short)
        .help(field.help());
    let action = match field.flag_kind {
        FlagKind::Switch => return argument.action(ArgAction::SetTrue),
        FlagKind::Text | FlagKind::Number => ArgAction::Set,
        FlagKind::Texts | FlagKind::Values | FlagKind::Lists => ArgAction::Append,
    };
    argument
        .action(action)
        .value_name(flag.value)
        .allow_hyphen_values(flag.any_text)
}

/// The JSON that a flag stands for, or `None` if it was not given.
fn value_of(field: &FieldInfo, matches: &ArgMatches) -> Result<Option<Json>> {
    if field.flag_kind == FlagKind::Switch {
        return Ok(matches.get_flag(field.name()).then_some(Json::Bool(true)));
    }
    let Some(words) = matches.get_many::<String>(field.name()) else {
        return Ok(None);
    };
    let words: Vec<&str> = words.map(String::as_str).collect();
    Ok(Some(match field.flag_kind {
        FlagKind::Texts => words.into(),
        FlagKind::Values | FlagKind::Lists => assignments(field, &words)?,
        FlagKind::Number => number(words[0]),
        FlagKind::Text | FlagKind::Switch => words[0].into(),
    }))
}

/// Converts a word to a JSON number. Any other word stays text, which its field will refuse.
pub fn number(word: &str) -> Json {
    let whole = word
        .parse::<u64>()
        .ok()
        .map(|whole| whole.min(i64::MAX as u64).into());
    let fraction = || {
        word.parse::<f64>()
            .ok()
            .filter(|float| float.is_finite())
            .map(Json::from)
    };
    whole.or_else(fraction).unwrap_or_else(|| word.into())
}

/// Words of the form `NAME=VALUE` or `NAME=A,B` as an object.
fn assignments(field: &FieldInfo, words: &[&str]) -> Result<Json> {
    let takes_lists = field.flag_kind == FlagKind::Lists;
    let mut members = Map::new();
    for word in words {
        let Some((name, text)) = word.split_once('=') else {
            let (flag, form) = (field.long(), if takes_lists { "A,B" } else { "VALUE" });
            refuse!("--{flag} '{word}' has no '='; write --{flag} {word}={form}");
        };
        let value = if takes_lists {
            if let Some(warning) = warn_of_split(&format!("--{}", field.long()), name.trim(), text)
            {
                console::note(&warning);
            }
            split_list(text).iter().map(|value| &*value.text).collect()
        } else {
            text.into()
        };
        if members.insert(name.trim().to_owned(), value).is_some() {
            refuse!("the variable '{}' is given twice", name.trim());
        }
    }
    Ok(members.into())
}

fn read<R: Request>(
    matches: &ArgMatches,
    is_offered: fn(&FieldInfo) -> bool,
) -> Result<R, clap::Error> {
    fill(matches, is_offered).map_err(|error| clap::Error::raw(ErrorKind::InvalidValue, error))
}

fn fill<R: Request>(matches: &ArgMatches, is_offered: fn(&FieldInfo) -> bool) -> Result<R> {
    let mut given = Map::new();
    for (field, _) in with_flags::<R>().filter(|(field, _)| is_offered(field)) {
        if let Some(value) = value_of(field, matches)? {
            given.insert(field.name().to_owned(), value);
        }
    }
    request::read(&Json::from(given), OptionSource::Flags)
}

impl<R: Request> FromArgMatches for Flags<R> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        read(matches, |_| true).map(Self)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

impl<R: Request> Args for Flags<R> {
    fn augment_args(command: Command) -> Command {
        command.args(with_flags::<R>().map(argument))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

/// Names those fields of a request that a command offers as flags.
pub trait FlagChoice {
    type Request: Request;
    const NAMES: &[&str];

    fn has(field: &FieldInfo) -> bool {
        Self::NAMES.contains(&field.name())
    }
}

/// Like [`Flags`], for a command that takes only some of them.
pub struct SomeFlags<C: FlagChoice>(pub C::Request);

impl<C: FlagChoice> FromArgMatches for SomeFlags<C> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        read(matches, C::has).map(Self)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        read(matches, C::has).map(|request| self.0 = request)
    }
}

impl<C: FlagChoice> Args for SomeFlags<C> {
    fn augment_args(command: Command) -> Command {
        let offered = with_flags::<C::Request>().filter(|(field, _)| C::has(field));
        command.args(offered.map(argument))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}
