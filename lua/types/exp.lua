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
---|"temporary"|"stage"
---@alias exp.Stopped "budget"|"deadline"|"on_result"|"max_failures"|"drain"|"temporary_failures"|"stage_failed"

---@class exp.Context
---@field rep integer
---@field run_id string
---@field slot? any
---@field run_dir string A folder of the run's own, which is made when this is read.

---@class exp.Literal Text in which braces are never placeholders.
---@field text string

-- The options of each call.

---@class exp.Description
---The hypothesis or purpose.
---@field description? string
---Start from the variables of a template.
---@field template? string

---@class exp.Variables
---A variable that every run shares; changing its value makes the earlier runs outdated.
---@field controls? table<string, exp.Value>
---A variable and the values to try; in a flag, \, is a literal comma.
---@field independents? table<string, exp.Values>
---The value to assume for runs that lack a variable.
---@field defaults? table<string, exp.Value>
---A column that is computed when it is read, by a Lua expression over a run's variables and outputs.
---@field derived? table<string, exp.Value>

---@class exp.Goal
---The output to make large; a search and a front take several.
---@field maximize? string|string[]
---The output to make small.
---@field minimize? string|string[]

---@class exp.Setup: exp.Description, exp.Variables, exp.Goal

---@class exp.ListOptions
---Only those that are draft, running, stopped, completed, failed or 'finished with failures'.
---@field status? "draft"|"running"|"stopped"|"completed"|"failed"|"finished with failures"

---@class exp.Stage
---The name by which later steps refer to it; required.
---@field name? string
---A list of words, a string for sh, or a function that returns either.
---@field cmd? exp.Command|fun(vars: exp.Vars, ctx: exp.Context): exp.Command
---In place of cmd: a function that returns the output.
---@field fn? fun(vars: exp.Vars, ctx: exp.Context): table?
---The values and earlier stages that it reads without a placeholder.
---@field uses? string|string[]
---Environment variables for the command, beside those of the call that have no placeholder.
---@field env? table<string, any>
---The folder that the command starts in [default: that of the call].
---@field cwd? string
---The text that the command reads, or a function that returns it.
---@field stdin? string|exp.Literal|fun(vars: exp.Vars, ctx: exp.Context): string
---The files and folders that its result depends on.
---@field inputs? string|string[]
---The files and folders to copy into its folder, with their placeholders filled in.
---@field fill? string|string[]
---The files that are its code [default: those that its command names, and their imports].
---@field code? string|string[]|false
---Where its results are: log for what it prints, or a file or glob that it writes.
---@field metrics? string|string[]
---The library whose logging is recorded: mlflow or wandb.
---@field capture? "mlflow"|"wandb"
---Regular expressions for the lines of its log, whose named groups are keys.
---@field pattern? string|string[]
---A function that makes its output of its stdout; false expects no output.
---@field parse? false|fun(stdout: string, vars: exp.Vars, ctx: exp.Context): table?, table[]?
---The longest that one of its runs may take.
---@field timeout? exp.Duration
---Further attempts after a failure [default: those of the call].
---@field retries? integer
---GPUs for each of its runs; 0 for none [default: those of the call].
---@field gpus? number
---Start its command once for many runs.
---@field persistent? boolean
---Options of sbatch, which are added to those of the call.
---@field slurm? table<string, any>

---@class exp.Scheduling
---How many runs go at once.
---@field jobs? integer
---GPUs for each run, from the machine's queue; a fraction shares one.
---@field gpus? number
---The longest that one run may take: seconds, or text such as 10m.
---@field timeout? exp.Duration
---Further attempts at a failed point.
---@field retries? integer
---Where commands run: local or slurm.
---@field backend? string
---Start the command once for many runs; it reads a line of JSON for each, and answers with one.
---@field persistent? boolean
---Run again the points whose code, command, env or stdin has changed.
---@field refresh? boolean
---A path, folder or glob that is the code, in place of what exp finds; in Lua, false for none.
---@field code? string|string[]|false
---Where the results are: log for what it prints, or a file, glob or TensorBoard folder that it writes.
---@field metrics? string|string[]
---Record what the program logs through mlflow or wandb, offline and in the run's folder.
---@field capture? "mlflow"|"wandb"
---A regular expression for each line of the log, whose named groups are keys; the flag may repeat.
---@field pattern? string|string[]
---A file of cases, which every point meets; their fields are placeholders. In Lua, also a list of rows.
---@field cases? string|any[]
---Where one run reports many cases: stdout, or a file or glob that it writes.
---@field per_case? string
---The fields that identify a case, in cases and in per_case.
---@field case_key? string|string[]
---Launch no more once the experiment has used this many runs, or this much of an output or of duration_s.
---@field budget? table<string, number|string>
---Launches of each point that are not recorded, before its first run in a call.
---@field warmup? integer
---Run the points of each round in a new order [default: in races, with revisions, and for a timed goal].
---@field shuffle? boolean
---Launch no more after this much time.
---@field deadline? exp.Duration

---@class exp.Options: exp.Scheduling, exp.Goal
---A list of words, a string for sh, or a function that returns either.
---@field cmd? exp.Command|fun(vars: exp.Vars, ctx: exp.Context): exp.Command
---In place of cmd: a function that returns the output.
---@field fn? fun(vars: exp.Vars, ctx: exp.Context): table
---A step before the command; it runs once for each combination of the values that it names. The flag may repeat.
---@field stages? exp.Stage[]
---A git revision to run in a checkout of its own, as the variable rev; . is the working tree. The flag may repeat.
---@field revisions? string|string[]
---The seed for the order of cases and of shuffled points, and the picks of a search.
---@field seed? integer
---Runs for each point, which {rep} numbers; pass that as the seed.
---@field repeats? integer
---Values that one run at a time holds, as {slot}; the flag may repeat.
---@field slots? exp.Value[]
---Environment variables for the command; the flag may repeat.
---@field env? table<string, any>
---The folder that the command starts in.
---@field cwd? string
---The text that the command reads; in Lua, also a function that returns it.
---@field stdin? string|exp.Literal|fun(vars: exp.Vars, ctx: exp.Context): string
---The wait between SIGTERM and SIGKILL.
---@field grace? exp.Duration
---The first delay before a retry; it doubles.
---@field backoff? exp.Duration
---Launch no more after this many points failed in a row.
---@field max_failures? integer|false
---Most launches per period, such as "60/min".
---@field rate? string
---A function that makes the output of a child's stdout; false expects no output.
---@field parse? false|fun(stdout: string, vars: exp.Vars, ctx: exp.Context): table?, table[]?
---The key that numbers steps [default: step; with metrics also global_step, epoch, iteration or iter].
---@field step_key? string
---Paths or globs to store.
---@field artifacts? string|string[]
---A file or folder that the result depends on; a change to it has its points run again.
---@field inputs? string|string[]
---A file or folder to copy into {run_dir} with its placeholders filled in; it counts as an input.
---@field fill? string|string[]
---Called for each stored run; returning "stop" launches no more.
---@field on_result? fun(run: exp.Run): any
---Stop a run whose steps trail those of the others: median or halving.
---@field prune? "median"|"halving"
---Options of sbatch, and runs_per_job.
---@field slurm? table<string, any>

---@class exp.SweepOptions: exp.Options
---A space, or a table of lists; left out, it is the plan.
---@field over? exp.Space|table
---Run the points without making them the plan.
---@field keep_plan? boolean

---@class exp.RunOptions: exp.Options
---The point.
---@field vars? table<string, any>

---@class exp.SearchOptions: exp.Options
---The variables to search; required.
---@field space? exp.Dimensions
---The total of points, stored runs included; required.
---@field trials? integer
---Conditions on outputs that the answer must meet, as in "latency<200"; the flag may repeat.
---@field constraints? string|string[]
---The most runs beyond the trials for choosing among the leaders and measuring the winner.
---@field confirm? integer

---@class exp.RaceOptions: exp.Options
---A space, or a table of lists; left out, it is the plan.
---@field over? exp.Space|table
---Also stop once no point can beat the leader by more than this, as in 0.5 or 3%; the verdict is then equivalent.
---@field margin? number|string
---Run until each other point is shown to be within the margin of this one, or worse than that.
---@field baseline? string|number|boolean
---How sure the verdict must be [default: 0.95].
---@field confidence? number
---The score of a run that failed [default: worse than any other].
---@field failed_as? number

---@class exp.Selection
---Keep the runs that pass, as in 'n<2 and m in (a, b)'; also =, !=, >, <=, >=, ~ (contains), or, not; may be repeated.
---@field where? string|string[]
---Leave out the runs that are outdated.
---@field current? boolean
---Keep only the runs of the points in today's plan.
---@field planned? boolean

---@class exp.RunsOptions: exp.Selection
---Only those that are pending, running, completed, failed or pruned.
---@field status? exp.RunStatus
---List the runs of this stage instead.
---@field stage? string

---@class exp.BestOptions: exp.Goal, exp.Selection

---@class exp.CompareOptions: exp.Selection, exp.Goal
---Keep the variants that no other beats on every goal [default goals: those of the last search].
---@field front? boolean
---Give a row to each case of a run that has results per case.
---@field per_case? boolean
---Sort by a column; missing and NaN cells come last.
---@field sort_by? string
---Largest first.
---@field desc? boolean
---Keep the runs that share a value together.
---@field group_by? string
---The columns to show; duration_s, started_at and outdated are there on request.
---@field cols? string|string[]
---Keep the first N rows.
---@field limit? integer

---@class exp.StatsOptions: exp.Goal, exp.Selection
---What makes a group [default: every variable and differing control but rep, seed and the --pair-by one].
---@field by? string|string[]
---The group to test the others against, as cot or strategy=cot,width=3 [default: the best mean].
---@field baseline? string|number|boolean
---The variable that names the cases which every group sees [default: case, in an experiment with cases].
---@field pair_by? string
---The column whose value marks cases that are not independent, such as case.passage.
---@field cluster_by? string
---Take all the runs as one group, as for a yield.
---@field pool? boolean
---The score of a point that failed [default: leave it out, or as in the race].
---@field failed_as? number
---Pool the runs that are outdated by an input, code or a stage with the others.
---@field outdated? boolean
---Use the tests of a race, which hold however often one looks [default: if the experiment was raced].
---@field sequential? boolean

---@class exp.CheckOptions: exp.Goal
---The group that no other may be worse than [default: the race's].
---@field baseline? string|number|boolean
---How much worse still passes, as 0.02 or 3% [default: the race's, or 0].
---@field margin? number|string
---A limit for every group but the baseline, as 'p95(latency)<2'; may be repeated.
---@field require? string|string[]
---Each case or benchmark must pass too.
---@field each_case? boolean
---Keep the runs that pass, as for compare.
---@field where? string|string[]
---Keep only the runs of the points in today's plan.
---@field planned? boolean
---The column whose value marks cases that are not independent, such as case.passage.
---@field cluster_by? string
---The goal's value for a failed point.
---@field failed_as? number

---@class exp.TableOptions: exp.Goal
---What makes a row [default: the groups of stats].
---@field rows? string|string[]
---What makes a column.
---@field across? string|string[]
---A column, or sum(x), median(x), p95(x), geomean(x), pass@3(x) or pass^3(x) [default: the goal]; may be repeated.
---@field value? string|string[]
---In each cell, keep the setting of these with the best mean of the goal.
---@field tune? string|string[]
---Add a last column: mean, geomean or rank.
---@field summary? "mean"|"geomean"|"rank"
---Keep the runs that pass, as for compare.
---@field where? string|string[]
---Keep only the runs of the points in today's plan.
---@field planned? boolean
---The column whose value marks cases that are not independent, such as case.passage.
---@field cluster_by? string
---The goal's value for a failed point.
---@field failed_as? number

---@class exp.ImportanceOptions: exp.Goal, exp.Selection

---@class exp.PlotOptions: exp.Goal
---What to show; each gets its own panel [default: the goal].
---@field y? string|string[]
---The step key or any column [default: the step key, or the variable with the most values].
---@field x? string
---What makes a series, or a heat map's rows [default: every other setting that differs].
---@field by? string|string[]
---What makes a panel.
---@field facet? string|string[]
---At each point, keep the setting of these with the best mean of the goal.
---@field tune? string|string[]
---line, points, heatmap or front.
---@field kind? "line"|"points"|"heatmap"|"front"
---The logarithmic axes: x, y or x,y.
---@field log? string|string[]
---Keep the runs that pass, as for compare.
---@field where? string|string[]
---Keep only the runs of the points in today's plan.
---@field planned? boolean
---Draw no notes, and print them on stderr.
---@field no_notes? boolean
---The .svg, .pdf or .png file to write.
---@field output? string

---@class exp.ReadOptions
---The number of the line that holds the names, from 1; the lines above it are skipped.
---@field header? integer
---The character between the cells; a space stands for any run of spaces.
---@field separator? string

---@class exp.ReadMetricsOptions
---A regular expression for each line, whose named groups are keys; the flag may repeat.
---@field pattern? string|string[]
---The key that numbers steps [default: step, global_step, epoch, iteration or iter].
---@field step_key? string
---Read a result for each case, as the option per_case does.
---@field per_case? boolean
---With per_case, the fields that identify a case.
---@field case_key? string|string[]

---@class exp.RandomOptions
---How many; required.
---@field n? integer
---The random seed.
---@field seed? integer

---@class exp.FlagsOptions
---What comes before each name; "" gives name=value.
---@field prefix? string
---How true and false are written [default: bare, or value without a prefix].
---@field booleans? "bare"|"negated"|"value"

-- What the calls return.

---@class exp.Outlook
---@field remaining integer The runs that are still to do; of a race, at most.
---@field stopped? exp.Stopped What ended it early.
---@field stages? exp.StageCounts[] In a call with stages, the runs of each.
---@field spent? table<string, number> What the experiment has used of each key of the budget.

---A dry run has `reused`, `to_do` and `why` in place of `completed` and `failed`, and ends with the step `cmd`.
---@class exp.StageCounts
---@field name string
---@field completed? integer
---@field failed? integer
---@field reused? integer
---@field to_do? integer
---@field why? string[]

---@class exp.Counts: exp.Outlook
---@field completed integer
---@field failed integer
---@field skipped integer
---@field pruned? integer Only where some were.
---@field postponed? integer The points that temporary failures left to the next call, if there are any.
---@field blocked? integer The points that a failed stage kept from being launched, if there are any.
---@field runs exp.Run[] The run of each point that has one, in the order of the space.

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
---@field outdated boolean Whether all of its runs are outdated by an input or code.
---@field verdict "baseline"|"better"|"worse"|"unclear"

---Prints as `exp stats` does.
---@class exp.Stats
---@field metric string
---@field test "welch"|"paired"|"sequential"
---@field maximize boolean
---@field groups exp.Group[] The best mean first.
---@field notes string[]
---@field summary string
---@field search? exp.SearchResult What the last search has found, if searches picked the runs.
---@field searches? exp.SearchAnswer[] What each of several searches has found.
---@field finding? exp.Finding The experiment's conclusion, unless the options ask another question.

---@class exp.Preview What a run would record from a log or a file.
---@field output table<string, any>
---@field steps table<string, any>[] Of very many steps, only the first ones and the last.
---@field step_count integer
---@field units table<string, string>
---@field warnings string[]
---@field cases? table<string, any>[] With `per_case`, the fields of each case, and its id as `case`.

---The best point so far.
---@class exp.Leader
---@field vars table<string, string>
---@field run string
---@field metric string
---@field mean number
---@field interval? number[]
---@field runs integer

---@class exp.Finding
---@field basis "edits"|"race"|"search"|"groups"|"runs"
---@field certainty "shown"|"equivalent"|"confirmed"|"undecided"|"untested"
---@field leader? exp.Leader
---@field summary string
---@field notes string[]
---@field runs string[] The runs that a search returns, or the best single run.
---@field searches? exp.SearchAnswer[] What each of several searches has found. There is then no leader.

---@class exp.SearchResult
---@field trials integer
---@field feasible integer
---@field best { run: string, vars: table<string, string> }[] The best point, or those of the front.
---@field confirmed? { n: integer, mean: number, ci95?: number[] } From the winner's fresh runs.

---@class exp.SearchAnswer: exp.SearchResult
---@field fixed table<string, string> The variables that tell it from the other searches.
---@field summary string
---@field notes string[]
---@field leader? exp.Leader

---Prints as `exp table` does.
---@class exp.Table
---@field cells exp.TableCell[]
---@field caption string
---@field notes string[]

---@class exp.TableCell
---@field row table<string, string>
---@field column table<string, string> In the last column, it has the kind of summary under `summary`.
---@field value string
---@field estimate? number
---@field n integer
---@field ci95? number[]
---@field tuned table<string, string> The chosen setting.
---@field best boolean Whether it is not shown to be worse than the best of its column.
---@field failed integer
---@field short boolean Whether it has fewer results than other cells.

---Prints as `exp check` does.
---@class exp.Check
---@field verdict "pass"|"fail"|"undecided"
---@field summary string
---@field comparison? table The figures of each group against the baseline, as in the JSON of `exp check`.
---@field requirements exp.RequirementResult[]
---@field missing string[] A sentence for each kind of evidence that is missing.
---@field notes string[]

---@class exp.RequirementResult
---@field requirement string
---@field group string
---@field key table<string, string>
---@field value number
---@field limit number In the unit of the value.
---@field unit? string
---@field n integer The runs, or results per case, behind the value.
---@field holds boolean

---@class exp.PlotPoint
---@field x number|string
---@field y? number The mean; nil if no run has a finite value.
---@field ci95? number[]
---@field n integer
---@field setting? table<string, string> The other variables of the point, where x is a result.

---@class exp.PlotSeries
---@field y string The column that it shows.
---@field facet table<string, string>
---@field by table<string, string>
---@field front? boolean Whether its points are on the front, in a figure of one.
---@field fit? { slope: number, ci95?: number[], factor: number } The line on log-log axes.
---@field points exp.PlotPoint[]
---@field marks { kind: "diverged"|"failed"|"ended", x: number|string }[]

---Prints as the chart of `exp plot`.
---@class exp.Plot
---@field kind "line"|"points"|"heatmap"|"front"
---@field x string The label of the x axis.
---@field series exp.PlotSeries[]
---@field notes string[]

---Prints as `exp importance` does.
---@class exp.Importance
---@field metric string
---@field fit? number The share of the variation that the model explains; nil with too few runs.
---@field runs integer
---@field variables { name: string, share: number }[] The largest share first.
---@field notes string[]

---@class exp.Standing
---@field key table<string, string>
---@field n integer The cases or repeats that it has had.
---@field failed integer
---@field mean? number
---@field interval? number[]
---@field dropped_at? integer After how many cases or repeats it was dropped.

---Prints as `exp race` does.
---@class exp.Race: exp.Outlook
---@field verdict "winner"|"equivalent"|"undecided"|"pass"|"fail"
---@field check? table The comparison of each other point with the baseline, if there is one.
---@field best? table<string, string> The leader's variables.
---@field contenders table<string, string>[] Those still in, best first.
---@field runs integer The runs that the verdict rests on.
---@field runs_needed? integer About how many more would give a verdict.
---@field groups exp.Standing[] The best first.
---@field metric string
---@field maximize boolean
---@field confidence number
---@field margin? number|string
---@field notes string[]
---@field summary string

---@class exp.TemplateArg
---@field required? boolean
---@field default? exp.Value `exp.args` has it as a string.
---@field help? string

---@class exp.Template
---@field description? string
---@field controls? table<string, exp.Value>
---@field independents? table<string, exp.Values>
---@field outputs? table<string, string> Each key with its type.
---@field args? string[]|table<string, exp.TemplateArg> The keys of `--set` that are for `run`, and are no variables.
---@field example? string
---@field run? fun(e: exp.Experiment, cmd?: exp.Command, goal?: exp.Goal, races: boolean)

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
---@field values exp.Vars Like `vars`, with numbers and booleans in place of their text.
---@field controls table<string, string>
---@field case? table<string, any> The fields of its case.
---@field output table<string, any>
---@field journal? table<string, any>
---@field units? table<string, string> The keys of its log that had a unit.
---@field failure? exp.Failure
---@field reason? string
---@field started_at? string
---@field finished_at? string
---@field duration_s? number
---@field cpu_s? number
---@field max_rss_mb? number
---@field dir? string Its own folder. One that has ended has it only if it was used.
---@field outdated? "control"|"input"|"code"|"stage"|"duplicate" Why it is no longer current.
---@field stage? string The name of its stage, if it is a stage run.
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

---The files in which today's code differs from the run's. Nil if none of its code is known.
---@return string[]?
function Run:changed() end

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

---Picks its own points, and returns the best run, or with several goals a list: the front. Nil if nothing is feasible.
---@param options exp.SearchOptions
---@return exp.Run|exp.Run[]|nil
function Experiment:search(options) end

---Runs its points only until the best one is known.
---@param options exp.RaceOptions
---@return exp.Race
function Experiment:race(options) end

---@param variables exp.Variables
function Experiment:set(variables) end

---@param name string
function Experiment:unset(name) end

---@param text string
function Experiment:comment(text) end

---@return { id: string, run: string?, body: string, added_at: string }[]
function Experiment:comments() end

---Declares that the edits of these files and folders, or else of all the code, do not affect results.
---@param paths? string|string[]
---@return { experiment: string, files: string[], runs: integer, still_changed: string[] }
function Experiment:accept(paths) end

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

---@param options? exp.BestOptions
---@return exp.Run?
function Experiment:best(options) end

---@param options? exp.StatsOptions
---@return exp.Stats
function Experiment:stats(options) end

---@param options? exp.CheckOptions
---@return exp.Check
function Experiment:check(options) end

---@param options? exp.TableOptions
---@return exp.Table
function Experiment:table(options) end

---@param options? exp.PlotOptions
---@return exp.Plot
function Experiment:plot(options) end

---@param options? exp.ImportanceOptions
---@return exp.Importance
function Experiment:importance(options) end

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

---@class exp.Sample
---@field n integer
---@field mean number
---@field variance? number The sample variance, which divides by n - 1. A single value has none.

---@class exp.Statistics
local Statistics = {}

---The size, mean and variance of a list of one or more finite numbers.
---@param values number[]
---@return exp.Sample
function Statistics.summarize(values) end

---The value that Student's t stays below with this probability.
---@param probability number From 0.000001 to 0.999999.
---@param freedom number The degrees of freedom, 1 or more.
---@return number
function Statistics.t_quantile(probability, freedom) end

---The chance that `n` values all lie above `m` others, if all have the same source.
---@param n integer
---@param m integer
---@return number
function Statistics.split_chance(n, m) end

---@class exp
---@field args table<string, string?> The `--set key=value` pairs.
---@field script_dir string
---@field json exp.Json
---@field stats exp.Statistics
exp = {}

---Opens or creates an experiment, and applies what is given.
---@param name string
---@param setup? exp.Setup
---@return exp.Experiment
function exp.experiment(name, setup) end

---Each also has the fields of `exp list --format json`.
---@param options? exp.ListOptions
---@return exp.Experiment[]
function exp.list(options) end

---@param id string
---@return exp.Run
function exp.get_run(id) end

---Makes a table the `answer` in the JSON of `exp exec` and `exp wait`. The last one counts.
---@param answer table<string, any>
function exp.answer(answer) end

---@param name string
---@return exp.Template
function exp.template(name) end

---The rows of a CSV, TSV, JSON or JSON Lines file, which may be packed with gzip.
---@param path string
---@param options? exp.ReadOptions What would otherwise be guessed about a CSV or TSV file.
---@return table<string, any>[]
function exp.read(path, options) end

---What `metrics` would read from a log, a file, a glob or a TensorBoard folder. Nothing is stored.
---@param path string
---@param options? exp.ReadMetricsOptions
---@return exp.Preview
function exp.read_metrics(path, options) end

---`--name=value` for each, `--name` for true and nothing for false.
---@param vars exp.Vars
---@param options? exp.FlagsOptions
---@return string[]
function exp.flags(vars, options) end

---Text for `cmd`, `stdin` or `env` that is never scanned for placeholders.
---@param text string
---@return exp.Literal
function exp.literal(text) end

---Converts a time, a size or a rate, as in `exp.convert(900, "us", "ms")`. Returns nil if the units do not convert.
---@param value number
---@param from string
---@param to string
---@return number?
function exp.convert(value, from, to) end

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
---@param options exp.RandomOptions
---@return exp.Space
function exp.random(dimensions, options) end

---Samples that fill the space evenly, most of all if `n` is a power of 2. Raising `n` keeps the earlier ones.
---@param dimensions exp.Dimensions
---@param options exp.RandomOptions
---@return exp.Space
function exp.sobol(dimensions, options) end

---For `exp.random` and `exp.sobol`, but not for a search.
---@param mean number
---@param sd number the standard deviation, above 0
---@return exp.Distribution
function exp.normal(mean, sd) end

---Values whose natural logarithm is `exp.normal(mu, sigma)`.
---@param mu number
---@param sigma number
---@return exp.Distribution
function exp.lognormal(mu, sigma) end

---@param low number
---@param high number
---@return exp.Distribution
function exp.uniform(low, high) end

---@param low number
---@param high number
---@return exp.Distribution
function exp.loguniform(low, high) end

---The integers `low`, `low + step` and so on, up to and including `high`.
---@param low integer
---@param high integer
---@param step? integer 1 by default
---@return exp.Distribution
function exp.int(low, high, step) end

---The integers from `low` to `high`, both included, drawn on a logarithmic scale.
---@param low integer 1 or more
---@param high integer
---@return exp.Distribution
function exp.logint(low, high) end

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
