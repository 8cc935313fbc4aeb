---@meta exp
-- Definitions of exp's Lua API, for LuaLS and EmmyLua. Save them beside your scripts: exp lua-types > exp.d.lua

---@alias exp.Value string|number|boolean|table
---@alias exp.Values exp.Value|exp.Value[] A lone value stands for a list of one.
---@alias exp.Vars table<string, any>
---@alias exp.Dimensions table<string, exp.Distribution|exp.Values>
---@alias exp.Command string|table A string is run by `sh -c`; a list of words is run with no shell.
---@alias exp.Duration number|string Seconds, or text such as "10m".
---@alias exp.RunStatus "pending"|"running"|"completed"|"failed"|"pruned"
---@alias exp.Failure "exit"|"signal"|"timeout"|"no-output"|"spawn"|"interrupted"|"lost"|"error"|"manual"

---@class exp.Context
---@field rep integer
---@field run_id string
---@field slot? any

---@class exp.Variables
---@field controls? table<string, exp.Value> Held constant. A changed one makes its runs not done.
---@field independents? table<string, exp.Values>

---@class exp.Setup: exp.Variables
---@field description? string
---@field template? string A template whose variables to start from.

---@class exp.Goal
---@field maximize? string An output key.
---@field minimize? string An output key.

---@class exp.Options: exp.Goal
---@field cmd? exp.Command|fun(vars: exp.Vars, ctx: exp.Context): exp.Command
---@field fn? fun(vars: exp.Vars, ctx: exp.Context): table In place of `cmd`; returns the output.
---@field repeats? integer Runs per point, told apart by `rep`.
---@field jobs? integer Children at once.
---@field slots? exp.Value[] Values that one child at a time holds, as `{slot}`.
---@field env? table<string, string|number>
---@field cwd? string
---@field stdin? string
---@field timeout? exp.Duration
---@field grace? exp.Duration The wait between SIGTERM and SIGKILL.
---@field retries? integer
---@field backoff? exp.Duration The first delay before a retry; it doubles.
---@field max_failures? integer|false Launch no more after this many points failed in a row.
---@field rate? string Such as "60/min".
---@field parse? false|fun(stdout: string, vars: exp.Vars): table?
---@field artifacts? string|string[] Paths or globs to store.
---@field inputs? string|string[] Files that the result depends on.
---@field on_result? fun(run: exp.Run): any Returning "stop" launches no more.
---@field prune? "median"|"halving"
---@field backend? "local"|"slurm"
---@field slurm? table<string, string|number|boolean> Options of sbatch.

---@class exp.SweepOptions: exp.Options
---@field over? exp.Space|table A space, or a table of lists. Left out, it is the plan.
---@field keep_plan? boolean Run the points without making them the plan.

---@class exp.RunOptions: exp.Options
---@field vars? exp.Vars

---@class exp.SearchOptions: exp.Options
---@field space exp.Dimensions
---@field trials integer The total, stored runs included.
---@field seed? integer

---@class exp.RunsOptions
---@field status? exp.RunStatus
---@field where? string|string[] Filters such as "tokens<2000".

---@class exp.BestOptions: exp.Goal
---@field where? string|string[]

---@class exp.CompareOptions
---@field sort_by? string
---@field desc? boolean
---@field where? string|string[]
---@field group_by? string
---@field cols? string|string[]
---@field limit? integer

---@class exp.StatsOptions: exp.Goal
---@field by? string|string[]
---@field baseline? string|number|boolean
---@field pair_by? string
---@field where? string|string[]

---@class exp.Counts
---@field completed integer
---@field failed integer
---@field skipped integer
---@field pruned? integer Only where some were.

---@class exp.Group
---@field key table<string, string>
---@field n integer
---@field failed integer
---@field mean? number
---@field sd? number
---@field ci95? number[]
---@field diff? number
---@field diff_ci95? number[]
---@field p? number
---@field p_adjusted? number
---@field verdict "baseline"|"better"|"worse"|"unclear"

---Prints as `exp stats` does.
---@class exp.Stats
---@field metric string
---@field test "welch"|"paired"
---@field maximize boolean
---@field groups exp.Group[] The best mean first.
---@field notes string[]
---@field summary string

---@class exp.Template
---@field description? string
---@field controls? table<string, exp.Value>
---@field independents? table<string, exp.Values>
---@field outputs? table<string, string> Each key with its type.
---@field example? string
---@field run? fun(e: exp.Experiment, cmd?: exp.Command, goal?: exp.Goal)

---@class exp.Distribution

---`*` is the product of two spaces, `+` their union, and `#` the number of points.
---@class exp.Space
---@operator mul(exp.Space|table): exp.Space
---@operator add(exp.Space|table): exp.Space
---@operator len: integer
local Space = {}

---@param keep fun(vars: exp.Vars): any
---@return exp.Space
function Space:where(keep) end

---@class exp.Run
---@field id string
---@field status exp.RunStatus
---@field vars table<string, string>
---@field controls table<string, string>
---@field output table<string, any>
---@field journal? table<string, any>
---@field failure? exp.Failure
---@field reason? string
---@field started_at? string
---@field finished_at? string
---@field duration_s? number
local Run = {}

---Merges into the output, and completes the run. A string is read as JSON.
---@param output? any
---@param journal? any Context that stays out of `compare`.
function Run:record(output, journal) end

---@param reason? string
function Run:fail(reason) end

---@param text string
function Run:comment(text) end

---@param path string
function Run:artifact(path) end

---@return table[]
function Run:steps() end

---@class exp.Experiment
---@field name string
---@field id string
local Experiment = {}

---Runs every point that is not done.
---@param options exp.SweepOptions
---@return exp.Counts
function Experiment:sweep(options) end

---Runs one point, or returns its stored run if it is done.
---@param options exp.RunOptions
---@return exp.Run
function Experiment:run(options) end

---Picks its own points, and returns the best run.
---@param options exp.SearchOptions
---@return exp.Run?
function Experiment:search(options) end

---@param variables exp.Variables
function Experiment:set(variables) end

---@param name string
function Experiment:unset(name) end

---@param text string
function Experiment:comment(text) end

---@return { id: string, run: string?, body: string, added_at: string }[]
function Experiment:comments() end

function Experiment:delete() end

---The JSON form of `exp describe`.
---@return table<string, any>
function Experiment:describe() end

---The points of the plan that are not done.
---@return exp.Vars[]
function Experiment:remaining() end

---@param options? exp.RunsOptions
---@return exp.Run[]
function Experiment:runs(options) end

---Rows that print as the table of `exp compare`.
---@param options? exp.CompareOptions
---@return table<string, any>[]
function Experiment:compare(options) end

---@param options exp.BestOptions
---@return exp.Run?
function Experiment:best(options) end

---@param options exp.StatsOptions
---@return exp.Stats
function Experiment:stats(options) end

---A running run, to record by hand.
---@param vars? exp.Vars
---@return exp.Run
function Experiment:start(vars) end

---@class exp.Json
---@field null lightuserdata
local Json = {}

---@param value any
---@return string
function Json.encode(value) end

---@param text string
---@return any
function Json.decode(text) end

---@class exp.ReadOptions
---@field header? integer The number of the line that holds the names, from 1. The lines above it are skipped.
---@field separator? string The character between cells. A space stands for any run of spaces.

---@class exp
---@field args table<string, string?> The `--set key=value` pairs.
---@field script_dir string
---@field json exp.Json
exp = {}

---Opens or creates an experiment, and applies what is given.
---@param name string
---@param setup? exp.Setup
---@return exp.Experiment
function exp.experiment(name, setup) end

---Each also has the fields of `exp list --format json`.
---@param options? { status: ("draft"|"running"|"completed"|"failed")? }
---@return exp.Experiment[]
function exp.list(options) end

---@param id string
---@return exp.Run
function exp.get_run(id) end

---@param name string
---@return exp.Template
function exp.template(name) end

---The rows of a CSV, TSV, JSON or JSON Lines file, which may be packed with gzip.
---@param path string
---@param options? exp.ReadOptions What would otherwise be guessed about a CSV or TSV file.
---@return table<string, any>[]
function exp.read(path, options) end

---`--name=value` for each, `--name` for true and nothing for false.
---@param vars exp.Vars
---@return string[]
function exp.flags(vars) end

---Every combination.
---@param lists table<string, exp.Values>
---@return exp.Space
function exp.grid(lists) end

---The first values together, then the second, and so on.
---@param lists table<string, exp.Values>
---@return exp.Space
function exp.zip(lists) end

---@param rows exp.Vars[]
---@return exp.Space
function exp.points(rows) end

---Samples. Raising `n` keeps the earlier ones.
---@param dimensions exp.Dimensions
---@param options { n: integer, seed: integer? }
---@return exp.Space
function exp.random(dimensions, options) end

---@param low number
---@param high number
---@return exp.Distribution
function exp.uniform(low, high) end

---@param low number
---@param high number
---@return exp.Distribution
function exp.loguniform(low, high) end

---Both bounds are included.
---@param low integer
---@param high integer
---@return exp.Distribution
function exp.int(low, high) end

---@param values exp.Value[]
---@return exp.Distribution
function exp.choice(values) end

---@param from number
---@param to number
---@param step? number
---@return number[]
function exp.range(from, to, step) end

---@param from number
---@param to number
---@param n integer
---@return number[]
function exp.linspace(from, to, n) end

---Takes the first and last value, not their exponents.
---@param from number
---@param to number
---@param n integer
---@return number[]
function exp.logspace(from, to, n) end

return exp
