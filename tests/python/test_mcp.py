"""`exp mcp` with the official client, and the skill with the official validator."""

import asyncio
import json
import re
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest
from mcp import Client, StdioServerParameters
from skills_ref import validate

REVISIONS = {"auto": "2026-07-28", "legacy": "2025-11-25"}


class Tools:
    def __init__(self, client):
        self.client = client

    async def texts(self, tool, is_error=False, **arguments):
        started = time.monotonic()
        result = await self.client.call_tool(tool, arguments)
        texts = [block.text for block in result.content]
        assert result.is_error == is_error, texts
        assert len(result.model_dump_json().encode()) < 20_000
        assert time.monotonic() - started < 50
        return texts

    async def __call__(self, tool, **arguments):
        return "\n".join(await self.texts(tool, **arguments))

    async def whole(self, tool, **arguments):
        pages = [await self.texts(tool, **arguments)]
        while cursor := re.search(r'cursor "(.*?)"', pages[-1][-1]):
            pages.append(await self.texts(tool, cursor=cursor[1], **arguments))
        assert len(pages) > 2
        return "".join(page[0] for page in pages)


def connect(*flags, mode="auto", launcher=(), **options):
    command, *args = [*launcher, shutil.which("exp"), "mcp", *flags]
    return Client(StdioServerParameters(command=command, args=args, **options), mode=mode)


def serve(work, *flags, mode="auto", **options):
    async def session():
        async with connect(*flags, mode=mode, **options) as client:
            assert client.protocol_version == REVISIONS[mode]
            await work(Tools(client))

    asyncio.run(session())


def test_a_search_is_started_and_extended(exp):
    async def work(call):
        search = {"space": {"x": "int(1,9)"}, "independents": {"way": ["a", "b"]}, "minimize": ["m"]}
        await call("start", experiment="sought", trials=2, command=["echo", '{"m": {x}}'], **search)
        await call("wait", experiment="sought")
        await call("start", experiment="sought", trials=3)
        await call("wait", experiment="sought")
        described = await call("describe", experiment="sought")
        assert "way=a: Of 3 trials" in described and "way=b: Of 3 trials" in described

    serve(work)


@pytest.mark.parametrize("mode", REVISIONS)
def test_the_tools_lead_to_a_verdict_and_a_hand_over(exp, mode):
    async def work(call):
        command = ["echo", "loss={size}.{rep}"]
        sweep = {"independents": {"size": [1, 5]}, "minimize": ["loss"], "metrics": ["log"], "command": command}
        await call("start", experiment="raced", race=True, description="Which size?", **sweep)
        ended = json.loads((await call.texts("wait", experiment="raced", format="json"))[0])
        assert (ended["verdict"], ended["best"]) == ("winner", {"size": "1"})
        assert "size=1 is better" in await call("stats", experiment="raced")
        assert (await call("plot", experiment="raced", format="csv")).startswith("x,y,low,high,n\n1,")
        assert "loses" in await call("diff", experiment="raced", a=1, b=5, pair_by="rep")
        rows = await call("compare", experiment="raced", cols=["run", "loss"], sort_by="loss", limit=1)
        assert "stdout:\nloss=1.1" in await call("run", run=rows.split()[1].split(",")[0])
        await call("comment", experiment="raced", text="--use 1")
        described = await call("describe", experiment="raced")
        assert all(text in described for text in ["Which size?", "Winner: size=1", "--use 1", "exp race raced"])

        await call("start", experiment="slow", command=["sleep", "300"])
        assert "Call wait again" in await call("wait", experiment="slow", timeout=0.1)
        assert "already running" in await call("start", is_error=True, experiment="slow", command=["sleep", "300"])
        await call("stop", experiment="slow")
        await call("start", experiment="slow")
        assert "stopped slow" in await call("stop", experiment="slow")
        assert "stopped by exp stop" in await call("wait", experiment="slow")
        assert "slow" in await call("list")

    serve(work, mode=mode)


def test_a_sweep_outlives_the_server_and_prints_nothing_into_the_protocol(exp):
    lua = """print("noise") io.stdout:write("noise")
    exp.experiment("e"):sweep { cmd = "until [ -e go ]; do sleep 0.1; done; echo {}" } exp.answer { is = "done" }"""
    serve(lambda call: call("start", lua=lua), "--db", "own/x.db")
    assert json.loads(exp("--db", "own/x.db", "status", "e", "--format", "json"))["active"]
    Path("go").touch()
    assert json.loads(exp("--db", "own/x.db", "wait", "e", "--format", "json"))["answer"] == {"is": "done"}
    assert "exp --db own/x.db exec own/scripts/" in exp("--db", "own/x.db", "describe", "e")


def test_an_edit_is_judged_and_values_arrive_as_they_were_given(exp):
    async def work(call):
        for loss, verdict in [(5, "keep"), (7, "discard")]:
            command = f"echo '{{\"loss\": {loss}.{{rep}}}}'"
            await call(
                "start", script="improve", experiment="e", minimize=["loss"], set={"note": "a, b"}, command=command
            )
            assert f'"verdict":"{verdict}"' in await call("wait", experiment="e")
        values = ["a,b", "-x", "$(touch ran) 'é'", "k=v"]
        await call("start", experiment="v", independents={"v": values}, command=["echo", "{}"])
        await call("wait", experiment="v")
        assert [row["v"] for row in json.loads(await call("compare", experiment="v", format="json"))] == values

    serve(work)


def test_a_long_answer_comes_whole_in_pages(exp):
    script = """local e = exp.experiment("e")
    e:sweep { over = { n = exp.range(1, 900) }, fn = function(v) return { text = ('語"'):rep(10) } end }
    io.write(e:run { cmd = "head -c 9000 /dev/zero; yes é | head -n 9000 | tr -d '\\\\n'; echo; echo {}" }.id)"""
    run = exp("exec", "-", stdin=script)

    async def work(call):
        assert (await call.whole("compare", experiment="e")).strip() == exp("compare", "e", "--format", "csv")
        assert await call.whole("run", run=run, log="stdout") == "\0" * 9000 + "é" * 9000 + "\n{}\n"
        assert "éé\n{}" in await call("run", run=run)

    serve(work)


def test_an_error_is_a_result_that_names_the_fix(exp):
    exp("sweep", "sizes", "--", "echo {}")
    sweep = {"experiment": "e", "command": ["echo", "{n}"]}

    async def work(call):
        for tool, arguments, fix in [
            ("describe", {"experiment": "size"}, "did you mean 'sizes'"),
            ("describe", {}, "needs 'experiment'"),
            ("compare", {"experiment": "sizes", "sortby": "x"}, "did you mean 'sort_by'"),
            ("compare", {"experiment": "sizes", "limit": -1}, "a whole number"),
            ("compare", {"experiment": "sizes", "cursor": "x:1"}, "without it"),
            ("stat", {}, "did you mean 'stats'"),
            ("start", sweep, "{n}"),
            ("start", {**sweep, "margin": 1}, "race = true"),
            ("start", {**sweep, "independents": {"n": [" a"]}}, "'lua'"),
            ("start", {**sweep, "independents": ["n=1"]}, '{"NAME": [1, 2]}'),
            ("start", {"lua": "error('oops')"}, "oops"),
            ("start", {"experiment": "e", "jobs": 2}, "'command'"),
            ("start", {**sweep, "independents": {"n": "1,2"}}, "must be a list"),
        ]:
            assert fix in await call(tool, is_error=True, **arguments)

    serve(work)


def test_calls_at_once_answer_as_the_commands_do_in_their_own_projects(exp, monkeypatch):
    here, expected = Path.cwd(), {}
    for name in "a", "b":
        (here / name).mkdir()
        monkeypatch.chdir(here / name)
        Path("data.txt").write_text(name)
        sweep = ["--independent", "n=1,2", "--repeats=2", "--input=data.txt", "--maximize=m", "--metrics=log"]
        exp("sweep", name, *sweep, "--", "echo", f"m={{n}}.{{rep}}{ord(name)}")
        expected[name, "list"] = exp("list", "--format=json")
        expected[name, "stats"] = exp("stats", name, "--format=json", "--by=n", "--baseline=1")
        expected[name, "compare"] = exp("compare", name, "--format=json", "--limit=3", "--where=n>0")
    # A file of the same name in the server's folder is no input of either project.
    monkeypatch.chdir(here)
    Path("data.txt").write_text("other")

    async def work(call):
        def ask(name, tool):
            arguments = {
                "list": {},
                "stats": {"experiment": name, "by": "n", "baseline": 1},
                "compare": {"experiment": name, "limit": "3", "where": "n>0"},
            }
            return call.texts(tool, project=str(here / name), format="json", **arguments[tool])

        asked = [*expected] * 4
        answers = await asyncio.gather(*(ask(*each) for each in asked))
        assert [texts[0].strip() for texts in answers] == [expected[each] for each in asked]

    serve(work)


def test_a_cancelled_call_gives_up_its_wait_for_the_database(exp):
    exp("create", "e")

    async def work(call):
        with closing(sqlite3.connect(".exp/experiments.db", isolation_level=None)) as database:
            database.execute("BEGIN IMMEDIATE")
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(call("comment", experiment="e", text="too late"), 1)
            assert '"e"' in await call("list", format="json")
            await asyncio.sleep(1)
        await call("comment", experiment="e", text="in time")
        await asyncio.sleep(0.5)
        assert [comment["body"] for comment in json.loads(exp("comments", "e", "--format=json"))] == ["in time"]

    serve(work)


def test_a_failed_check_is_an_answer_and_no_error(exp):
    exp("sweep", "e", "--", "echo", '{"t": 3}')

    async def work(call):
        assert json.loads(await call("check", experiment="e", require=["t<4"], format="json"))["verdict"] == "pass"
        assert "t<2 does not hold" in await call("check", experiment="e", require=["t<4", "t<2"])
        assert "toprule" in await call("table", experiment="e", value=["p95(t)"], format="latex")
        assert "nothing to check" in await call("check", is_error=True, experiment="e")

    serve(work, "--read-only")


def test_accept_takes_some_paths_or_all(exp):
    names = ["-plot.py", "other.py", "train.sh"]
    for name in names:
        Path(name).write_text("echo {}")
    exp("sweep", "e", "--", "sh", "train.sh")
    for name in names:
        Path(name).write_text("echo {} # edited")

    async def work(call):
        some = json.loads(await call("accept", experiment="e", paths=names[:2], format="json"))
        assert (some["files"], some["still_changed"]) == (names[:2], ["train.sh"])
        assert "does not exist" in await call("accept", is_error=True, experiment="e", paths=["missing.py"])
        assert "train.sh for 1 run" in await call("accept", experiment="e", paths=[])

    serve(work)


def test_a_study_in_stages_goes_from_start_to_a_saved_table(exp):
    Path("cases.csv").write_text("id,size\na,1\nb,2\nc,4\n")
    Path("solve.sh").write_text("""echo "way $1" > "$4/note.txt"; [ $1 != 9 ] && echo "{\\"ms\\": $1$2.$3}" """)
    study = {
        "independents": {"way": [1, 2, 9], "level": [1, 2]},
        "cases": "cases.csv",
        "stages": ["prepare=echo >> prepared; echo {}"],
        "artifacts": ["{run_dir}/note.txt"],
        "minimize": ["ms"],
        "command": ["sh", "solve.sh", "{way}", "{size}", "{level}", "{run_dir}"],
    }

    async def work(call):
        async def runs(**selection):
            listing = await call("run", experiment="e", **selection)
            return re.findall(r"^\W*([0-9A-Z]{8,26})\b", listing, re.MULTILINE)

        await call("start", experiment="e", **study)
        assert "Some points failed" in await call("wait", experiment="e")
        assert len(await runs(status="failed")) == 6
        assert len(await runs(stage="prepare")) == 1
        one, other = [(await runs(where=[f"way={way}"]))[0] for way in (1, 2)]
        assert re.search("way.*1.*2", await call("run", run=one, other=other))
        assert await call("run", run=other, artifact="note.txt") == "way 2\n"
        ranked = await call.texts("stats", experiment="e", importance=True, format="json")
        assert ranked[0].strip() == exp("importance", "e", "--format=json")

        options = {"rows": ["way"], "across": "level", "planned": "true"}
        await call("save", what="table", of="e", output="-e.tex", options=options)
        latex = await call.texts("table", experiment="e", rows=["way"], across=["level"], format="latex")
        assert Path("-e.tex").read_text() == latex[0]
        await call("save", what="plot", of="e", output="e.pdf", options={"x": "way"})
        assert Path("e.pdf").read_bytes().startswith(b"%PDF")
        await call("save", what="report", of="e", output="e.html")
        assert "<html" in Path("e.html").read_text()
        await call("save", what="code", of=one, output="kept")
        assert Path("kept/solve.sh").read_text() == Path("solve.sh").read_text()

        await call("start", experiment="e", rerun_from="prepare")
        await call("wait", experiment="e")
        await call("start", experiment="e")
        await call("wait", experiment="e")
        assert Path("prepared").read_text() == "\n\n"

    serve(work)


def test_save_replaces_nothing_and_a_stray_argument_is_refused(exp):
    exp("sweep", "e", "--", "echo", '{"t": 3}')
    Path("mine.tex").write_text("mine")
    Path("link.tex").symlink_to("absent.tex")
    table = {"what": "table", "of": "e", "output": "new.tex"}

    async def work(call):
        for tool, arguments, fix in [
            ("save", {**table, "output": "mine.tex"}, "replaces nothing"),
            ("save", {**table, "output": "link.tex"}, "replaces nothing"),
            ("save", {**table, "what": "plot", "options": {"output": "mine.tex"}}, "no argument 'output'"),
            ("save", {**table, "options": {"row": "n"}}, "did you mean 'rows'"),
            ("save", {**table, "what": "delete"}, "table, plot, report or code"),
            ("run", {}, "'experiment'"),
            ("run", {"experiment": "e", "log": "stdout"}, "no 'log'"),
            ("run", {"run": "abcdefgh", "other": "abcdefgi", "log": "stdout"}, "no 'log'"),
            ("stats", {"experiment": "e", "importance": True, "baseline": "1"}, "no 'baseline'"),
        ]:
            assert fix in await call(tool, is_error=True, **arguments)

    serve(work)
    assert [path.name for path in Path().glob("*.tex") if path.is_file()] == ["mine.tex"]
    assert Path("mine.tex").read_text() == "mine"


def test_gc_only_lists(exp):
    exp("sweep", "e", "--", "echo big > {run_dir}/model; false", code=5)

    async def work(call):
        for arguments in {}, {"experiment": "e", "outdated": True}:
            assert exp("gc", "--dry-run") in await call("gc", **arguments)
        assert "no argument 'force'" in await call("gc", is_error=True, force=True)

    serve(work, "--read-only")
    assert len(list(Path(".exp").rglob("model"))) == 1


def test_import_adds_a_table_and_merges_an_export(exp):
    Path("old.csv").write_text("n;value\n1;0.5\n")
    exp("--db", "other.db", "sweep", "e", "--independent", "n=2", "--", "echo", '{"loss": 0.25}')
    Path("e.json").write_text(exp("--db", "other.db", "export", "e"))

    async def work(call):
        async def losses():
            rows = await call.texts("compare", experiment="e", sort_by="n", format="json")
            return [row["loss"] for row in json.loads(rows[0])]

        await call("import", file="old.csv", name="e", vars=["n"], rename={"value": "loss"}, separator=";")
        await call("import", file="e.json", into="e", dry_run=True)
        assert await losses() == [0.5]
        for _ in range(2):
            await call("import", file="e.json", into="e")
            assert await losses() == [0.5, 0.25]

    serve(work)


def test_read_previews_a_file_of_the_project(exp):
    project = Path("project").resolve()
    project.mkdir()
    (project / "-run.log").write_text("loss=0.5\nit took 3m 2s\n")

    async def work(call):
        there = {"project": str(project), "format": "json"}
        found = json.loads(await call("read", file="-run.log", pattern=["took (?<wall>.+)"], **there))
        assert (found["output"], found["units"]) == ({"loss": 0.5, "wall": 182}, {"wall": "s"})
        assert "cannot read absent.log" in await call("read", is_error=True, file="absent.log", **there)

    serve(work, "--read-only")
    assert [path.name for path in project.iterdir()] == ["-run.log"]


def test_hints_are_true_and_read_only_leaves_out_what_writes(exp):
    async def hinted(call):
        listed = await call.client.list_tools()
        assert len(listed.model_dump_json()) < 20_000
        hints = {tool.name: tool.annotations for tool in listed.tools}
        assert {name for name, hint in hints.items() if not hint.read_only_hint} == {
            "start",
            "stop",
            "comment",
            "accept",
            "save",
            "import",
        }
        assert {name for name, hint in hints.items() if hint.destructive_hint} == {"start", "stop"}

    async def reading(call):
        tools = (await call.client.list_tools()).tools
        assert len(tools) == 13
        assert all(tool.annotations.read_only_hint for tool in tools)
        assert "--read-only" in await call("start", is_error=True, experiment="e", command="echo {}")
        await call("list")

    serve(hinted)
    serve(reading, "--read-only")
    assert not Path(".exp").exists()


@pytest.mark.parametrize("mode", REVISIONS)
def test_a_call_names_its_project_and_learns_the_database(exp, mode):
    elsewhere, project = Path("elsewhere").resolve(), Path("my project").resolve()
    elsewhere.mkdir()
    project.mkdir()
    (project / "train.sh").write_text("""echo '{"loss": 7}'""")
    database = project / ".exp/experiments.db"
    there = {"project": str(project)}

    async def work(call):
        lua = "exp.experiment('scripted'):sweep { cmd = 'sh train.sh' }"
        for name, arguments in [("e", {"experiment": "e", "command": ["sh", "train.sh"]}), ("scripted", {"lua": lua})]:
            assert f"Database: {database}\n" in await call("start", **arguments, **there)
            await call("wait", experiment=name, **there)
            await call("start", experiment=name, **there)
            assert json.loads(await call("compare", experiment=name, format="json", **there))[0]["loss"] == 7
            assert f"Database: {database}\n" in await call("describe", experiment=name, **there)
        listed = await call.client.call_tool("list", {"format": "json", **there})
        assert len(json.loads("".join(block.text for block in listed.content))) == 2
        assert (listed.meta["exp/database"], listed.meta["exp/project"]) == (str(database), str(project))

        missing = f"Database: {elsewhere}/.exp/experiments.db (it does not exist yet)"
        assert missing in await call("list")
        assert missing in await call("stats", is_error=True, experiment="e")
        assert missing in await call("start", is_error=True, experiment="e")
        assert "an existing folder" in await call("list", is_error=True, project=str(project / "typo"))
        assert "is a file" in await call("list", is_error=True, project=str(project / "train.sh"))

    serve(work, mode=mode, cwd=elsewhere, launcher=["env", "-i"])
    assert list(elsewhere.iterdir()) == []


def test_projects_share_a_database_that_the_server_names_by_its_absolute_path(exp):
    project, database = Path("project").resolve(), Path("shared.db").resolve()
    project.mkdir()

    async def work(call):
        started = await call("start", project=str(project), experiment="e", command="touch ran; echo {}")
        assert f"Database: {database}\n" in started
        await call("wait", experiment="e")
        assert f"pass {project} as 'project'" in await call("start", is_error=True, experiment="e")
        await call("start", project=str(project), experiment="e")

    serve(work, env={"EXP_DB": str(database)})
    assert [path.name for path in project.iterdir()] == ["ran"]


@pytest.mark.parametrize("empty", ["", [], {}, None, "by type"])
def test_an_empty_argument_counts_as_left_out(exp, empty):
    by_type = {"string": "", "array": [], "object": {}, "boolean": False, "number": None}

    async def work(call):
        schemas = {tool.name: tool.input_schema for tool in (await call.client.list_tools()).tools}

        async def padded(tool, **arguments):
            properties = schemas[tool]["properties"]
            unused = {name: by_type[each["type"]] if empty == "by type" else empty for name, each in properties.items()}
            return await call(tool, **{**unused, **arguments})

        # An empty string inside an argument is a value.
        command = ["sh", "-c", 'echo "loss=$1.$2 words=$#"', "sh", "{n}", "{rep}", ""]
        sweep = {"independents": {"n": ["1", "5"]}, "repeats": 3, "minimize": ["loss"], "metrics": ["log"]}
        await padded("start", experiment="e", command=command, **sweep)
        await padded("wait", experiment="e")
        await padded("start", experiment="e")
        rows = json.loads(await padded("compare", experiment="e", format="json"))
        assert [row["words"] for row in rows] == [3] * 6
        await padded("comment", experiment="e", text="Use 1.")
        await padded("stop", experiment="e")
        run = json.loads(exp("run", "list", "e", "--format", "json"))[0]["id"]
        for tool, arguments in [
            ("list", {}),
            ("describe", {"experiment": "e"}),
            ("stats", {"experiment": "e"}),
            ("diff", {"experiment": "e", "a": "1", "b": "5", "pair_by": "rep"}),
            ("run", {"run": run}),
            ("guide", {"topic": "agents"}),
        ]:
            assert (await padded(tool, **arguments))[:60] == (await call(tool, **arguments))[:60]
        assert "needs 'experiment'" in await padded("describe", is_error=True)

    serve(work)


def test_every_value_in_a_schema_has_one_type(exp):
    def check(schema, path):
        assert isinstance(schema, dict), path
        assert schema.get("type") in ("object", "array", "string", "number", "boolean"), path
        if schema["type"] == "array":
            check(schema.get("items"), f"{path}[]")
        if schema["type"] == "object" and schema.get("additionalProperties") is not False:
            check(schema.get("additionalProperties"), f"{path}.*")
        for name, inner in schema.get("properties", {}).items():
            check(inner, f"{path}.{name}")

    async def work(call):
        for tool in (await call.client.list_tools()).tools:
            check(tool.input_schema, tool.name)
            assert "project" in tool.input_schema["properties"]

    serve(work)


GATED = "echo >> began; until [ -e go ]; do sleep 0.1; done; echo {}"


@pytest.mark.parametrize(
    "arguments",
    [
        {"experiment": "e", "command": [GATED], "repeats": 8},
        {"lua": f"exp.experiment('e'):sweep {{ repeats = 8, cmd = '{GATED}' }}"},
    ],
    ids=["sweep", "script"],
)
def test_of_several_starts_at_once_only_one_launches(exp, arguments):
    async def session():
        async with connect() as one, connect() as other:
            calls = [client.call_tool("start", arguments) for client in (one, other) * 3]
            unrelated = one.call_tool("start", {"experiment": "unrelated", "command": ["echo {}"]})
            return await asyncio.gather(unrelated, *calls)

    try:
        unrelated, *results = asyncio.run(session())
        assert not unrelated.is_error, unrelated
        refusals = [result.content[0].text for result in results if result.is_error]
        assert refusals == ["'e' is already running; call wait, or stop it first"] * 5
        assert len(json.loads(exp("run", "list", "e", "--format", "json"))) == 1
    finally:
        Path("go").touch()
    exp("wait", "e")
    assert Path("began").read_text() == "\n" * 8
    assert list(Path(".exp").glob("*-start-*")) == []


@pytest.mark.parametrize(
    "line",
    [
        "sweep e --independent n=1,2 --repeats 20 --budget runs=2 --budget cost=9 -qj2",
        "race e --independent n=1,2 --repeats=20 --minimize loss --budget=runs=2 --budget=cost=9 -j 2",
        "exec custom --set name=e --set n=1,2 --set repeats=20 --budget runs=2 --budget cost=9 --jobs 2",
    ],
    ids=["sweep", "race", "template"],
)
def test_start_with_a_larger_budget_resumes(exp, line):
    exp(*line.split(), "--", "echo", '{"loss": {rep}, "n_seen": {n}, "cost": 1}')

    def runs():
        return len(json.loads(exp("run", "list", "e", "--format", "json")))

    async def work(call):
        async def resume(**arguments):
            await call("start", experiment="e", **arguments)
            await call("wait", experiment="e")
            return runs()

        await call("start", experiment="e", budget={"runs": 4}, dry_run=True)
        assert await resume() == 2
        assert await resume(budget={"runs": 4}, jobs=1, race=line.startswith("race")) == 4
        assert await resume() == 4
        assert await resume(budget={"runs": "100"}, repeats=3) == 6
        assert await resume(repeats=20) == 9, "the budget of cost is kept"
        assert "to change 'controls'" in await call("start", is_error=True, experiment="e", controls={"x": "1"})
        assert "must be a number" in await call("start", is_error=True, experiment="e", budget={"runs": "many"})
        assert await resume(budget={"cost": 10}) == 10

    serve(work)


def test_the_skill_is_valid(exp):
    Path("exp").mkdir()
    Path("exp/SKILL.md").write_text(exp("guide", "--format", "skill"))
    assert validate(Path("exp")) == []
