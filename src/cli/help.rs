//! The layout of `-h` and `--help`: the example first, and the commands and flags under headings.
//!
//! clap cannot group subcommands, and it wraps examples so that they cannot be pasted. So it only formats the parts.

use std::ffi::OsString;
use std::fmt::Write;

use clap::builder::StyledStr;
use clap::{Arg, Command};

use super::flag_groups::place;
use super::reference::usage;
use crate::model::error::Result;

const WIDEST: usize = 110;

/// A command with this many flags groups them in `--help`, and shows only the common ones in `-h`.
const MANY_FLAGS: usize = 13;

/// Each heading of `exp --help`, with its commands.
const COMMAND_GROUPS: &[(&str, &str)] = &[
    ("Run experiments", "track sweep race search exec"),
    ("Follow the work", "list status describe watch wait stop"),
    ("Read the results", "compare stats diff importance check"),
    ("Share the results", "table plot report ui export"),
    ("Work by hand", "create var run plan read comment comments"),
    ("Maintain", "import accept rename delete gc"),
    (
        "Learn and set up",
        "guide templates mcp completions man lua-types",
    ),
];

#[derive(Clone, Copy, PartialEq)]
enum Length {
    /// `-h`, which fits on one screen.
    Short,
    Full,
}

/// Finds the command whose help the words ask for.
fn asked_for(cli: &Command, words: impl Iterator<Item = OsString>) -> (&Command, Length) {
    let (mut command, mut length) = (cli, Length::Short);
    let mut words = words.map(|word| word.to_string_lossy().into_owned());
    while let Some(word) = words.next() {
        match word.as_str() {
            "-h" => return (command, Length::Short),
            "--help" => return (command, Length::Full),
            "--db" => drop(words.next()),
            "help" if command.has_subcommands() => length = Length::Full,
            name => command = command.find_subcommand(name).unwrap_or(command),
        }
    }
    (command, length)
}

/// An empty command, through which clap formats one part of the help.
fn part(template: &'static str) -> Command {
    Command::new("exp")
        .disable_help_flag(true)
        .disable_help_subcommand(true)
        .max_term_width(WIDEST)
        .help_template(template)
}

fn subcommands<'a>(heading: &'static str, listed: impl Iterator<Item = &'a Command>) -> StyledStr {
    // One width for all names aligns the groups with each other.
    let line = |inner: &Command| {
        Command::new(format!("{:11}", inner.get_name()))
            .about(inner.get_about().unwrap_or_default().clone())
    };
    part("{all-args}")
        .subcommand_help_heading(heading)
        .subcommands(listed.map(line))
        .render_help()
}

fn commands(command: &Command, length: Length) -> Vec<StyledStr> {
    if !command.has_subcommands() {
        return Vec::new();
    }
    if command.get_name() != "exp" {
        let listed = command.get_subcommands();
        let listed = listed.filter(|inner| inner.get_name() != "help");
        return vec![subcommands("Commands", listed)];
    }
    if length == Length::Short {
        let line = |(heading, names): &(&str, &str)| {
            format!("  {heading:19}{}\n", names.replace(' ', ", "))
        };
        let lines: String = COMMAND_GROUPS.iter().map(line).collect();
        let style = command.get_styles().get_header();
        return vec![format!("{style}Commands:{style:#}\n{lines}").into()];
    }
    let group = |&(heading, names): &(&'static str, &str)| {
        let listed = names.split(' ');
        subcommands(
            heading,
            listed.filter_map(|name| command.find_subcommand(name)),
        )
    };
    COMMAND_GROUPS.iter().map(group).collect()
}

/// Cuts the help of a flag after its first clause.
fn shortened(flag: Arg) -> Arg {
    let help = flag.get_help().unwrap_or_default().to_string();
    let ends = ["; ", ". ", " [default"].map(|mark| help.find(mark));
    let end = ends.into_iter().flatten().min().unwrap_or(help.len());
    flag.help(help[..end].to_owned())
}

fn has_many_flags(command: &Command) -> bool {
    let flags = command.get_arguments().filter_map(Arg::get_long);
    flags.count() >= MANY_FLAGS
}

fn arguments(command: &Command, length: Length) -> StyledStr {
    let place_of = |flag: &Arg| place(flag.get_long().unwrap_or_default());
    let all = command.get_arguments().cloned();
    let (positionals, mut flags): (Vec<_>, Vec<_>) = all.partition(Arg::is_positional);
    if has_many_flags(command) {
        flags.sort_by_key(place_of);
        let arranged = |(order, flag): (usize, Arg)| {
            let (place, flag) = (place_of(&flag), flag.display_order(order));
            match length {
                Length::Full => flag.help_heading(place.heading),
                Length::Short => shortened(flag)
                    .help_heading("Common options")
                    .hide(place.is_rare),
            }
        };
        flags = flags.into_iter().enumerate().map(arranged).collect();
    }
    // The parser's own copy of `--help` would promise more in `-h` than some commands have.
    let plain_help = |flag: Arg| match flag.get_long() {
        Some("help") => flag.help("Print help").long_help(None),
        _ => flag,
    };
    let mut listing = part("{all-args}")
        .args(positionals)
        .args(flags.into_iter().map(plain_help))
        .groups(command.get_groups().cloned());
    if let Some(version) = command.get_version() {
        listing = listing.version(version.to_owned());
    }
    listing.disable_version_flag(true).render_help()
}

/// The help of a command that clap has built.
fn render(command: &Command, length: Length) -> StyledStr {
    let style = command.get_styles().get_header();
    let after = command.get_after_help().unwrap_or_default().to_string();
    let (example, remark) = after.split_once("\n\n").unwrap_or((&after, ""));
    let paragraph = |text: String| part("{about}").about(text).render_help();
    let mut parts = vec![
        example
            .replacen("Example:", &format!("{style}Example:{style:#}"), 1)
            .into(),
        paragraph(command.get_about().unwrap_or_default().to_string()),
        format!("{style}Usage:{style:#} {}", usage(&mut command.clone())).into(),
    ];
    parts.extend(commands(command, length));
    parts.push(arguments(command, length));
    if !remark.is_empty() {
        parts.push(paragraph(remark.to_owned()));
    }
    if length == Length::Short && (has_many_flags(command) || command.get_name() == "exp") {
        let name = command.get_bin_name().unwrap_or("exp");
        parts.push(format!("`{name} --help` has everything.").into());
    }
    let mut help = StyledStr::new();
    for (at, part) in parts.iter().enumerate() {
        let gap = if at == 0 { "" } else { "\n" };
        // Writing to a string cannot fail.
        let _ = writeln!(help, "{gap}{}", part.ansi().to_string().trim_end());
    }
    help
}

/// The help that this process's arguments ask for.
pub fn text(mut cli: Command) -> StyledStr {
    cli.build();
    let (command, length) = asked_for(&cli, std::env::args_os().skip(1));
    render(command, length)
}

/// Prints that help to stdout, with styles if that is a terminal.
pub fn print(cli: Command) -> Result<()> {
    Ok(Command::new("exp").override_help(text(cli)).print_help()?)
}
