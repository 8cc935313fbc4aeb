"""`exp mcp` with the official client, and the skill with the official validator."""

import asyncio
import json
import re
import time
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


def serve(work, *flags, mode="auto"):
    async def session():
        async with Client(StdioServerParameters(command="exp", args=["mcp", *flags]), mode=mode) as client:
            assert client.protocol_version == REVISIONS[mode]
            await work(Tools(client))

    asyncio.run(session())


@pytest.mark.parametrize("mode", REVISIONS)
def test_the_tools_lead_to_a_verdict_and_a_hand_over(exp, mode):
    async def work(call):
        command = ["echo", "loss={size}.{rep}"]
        sweep = {"independents": {"size": [1, 5]}, "minimize": ["loss"], "metrics": ["log"], "command": command}
        await call("start", experiment="raced", race=True, description="Which size?", **sweep)
        ended = json.loads((await call.texts("wait", experiment="raced", format="json"))[0])
        assert (ended["verdict"], ended["best"]) == ("winner", {"size": "1"})
        assert "size=1 is better" in await call("stats", experiment="raced")
        assert "loses" in await call("diff", experiment="raced", a=1, b=5, pair_by="rep")
        rows = await call("compare", experiment="raced", cols=["run", "loss"], sort_by="loss", limit=1)
        assert "stdout:\nloss=1.1" in await call("run", run=rows.split()[1].split(",")[0])
        await call("comment", experiment="raced", text="--use 1")
        described = await call("describe", experiment="raced")
        assert all(text in described for text in ["Which size?", "Winner: size=1", "--use 1", "exp race raced"])

        await call("start", experiment="slow", command=["sleep", "300"])
        assert "Call wait again" in await call("wait", experiment="slow", timeout=0.1)
        assert "at work already" in await call("start", is_error=True, experiment="slow", command=["sleep", "300"])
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


def test_hints_are_true_and_read_only_leaves_out_what_writes(exp):
    async def hinted(call):
        listed = await call.client.list_tools()
        assert len(listed.model_dump_json()) < 20_000
        hints = {tool.name: tool.annotations for tool in listed.tools}
        assert {name for name, hint in hints.items() if not hint.read_only_hint} == {"start", "stop", "comment"}
        assert {name for name, hint in hints.items() if hint.destructive_hint} == {"start", "stop"}

    async def reading(call):
        tools = (await call.client.list_tools()).tools
        assert len(tools) == 8
        assert all(tool.annotations.read_only_hint for tool in tools)
        assert "--read-only" in await call("start", is_error=True, experiment="e", command="echo {}")
        await call("list")

    serve(hinted)
    serve(reading, "--read-only")
    assert not Path(".exp").exists()


def test_the_skill_is_valid(exp):
    Path("exp").mkdir()
    Path("exp/SKILL.md").write_text(exp("guide", "--format", "skill"))
    assert validate(Path("exp")) == []
