//! The headings under which the help and the command reference list flags.

/// The flags under one heading, by their long names.
struct FlagGroup {
    heading: &'static str,
    common: &'static str,
    /// Those that `-h` leaves out.
    rare: &'static str,
}

const FLAG_GROUPS: &[FlagGroup] = &[
    FlagGroup {
        heading: "What to run",
        common: "set race space independent control var config repeats trials confirm cases stage",
        rare: "rev description default case-key seed",
    },
    FlagGroup {
        heading: "Goal and verdict",
        common: "maximize minimize baseline margin require each-case",
        rare: "constraint confidence failed-as sequential",
    },
    FlagGroup {
        heading: "Reading the program's results",
        common: "metrics",
        rare: "per-case capture pattern step-key artifacts derived",
    },
    FlagGroup {
        heading: "Where and how it runs",
        common: "jobs gpus",
        rare: "backend slurm slots persistent env cwd stdin fill warmup shuffle no-shuffle",
    },
    FlagGroup {
        heading: "Limits and failures",
        common: "budget",
        rare: "timeout deadline rate prune retries backoff max-failures grace",
    },
    FlagGroup {
        heading: "After an edit",
        common: "refresh",
        rare: "input code no-code rerun rerun-from",
    },
    FlagGroup {
        heading: "Which runs count",
        common: "where current front limit",
        rare: "planned outdated",
    },
    FlagGroup {
        heading: "Grouping and layout",
        common: "cols sort-by desc group-by rows across value tune summary y x by facet kind log pair-by pool",
        rare: "cluster-by",
    },
    FlagGroup {
        heading: "Output",
        common: "dry-run detach output format all",
        rare: "quiet verbose raw",
    },
];

/// The heading of the flags that no group names.
const OTHER_FLAGS: &str = "Other options";

/// Where a flag stands in the help. Places sort in the order of the help.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    group: usize,
    pub is_rare: bool,
    position: usize,
    pub heading: &'static str,
}

/// Finds the place of a flag by its long name.
pub fn place(long: &str) -> Place {
    let position = |names: &str| names.split(' ').position(|name| name == long);
    let named = FLAG_GROUPS.iter().enumerate().find_map(|(at, group)| {
        let common = position(group.common);
        Some(Place {
            group: at,
            is_rare: common.is_none(),
            position: common.or(position(group.rare))?,
            heading: group.heading,
        })
    });
    named.unwrap_or(Place {
        group: FLAG_GROUPS.len(),
        is_rare: matches!(long, "db" | "help"),
        position: 0,
        heading: OTHER_FLAGS,
    })
}
