import json
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect

MARKUP = "</script><img src=x onerror=\"document.title='ran'\"><!--<b>@@data@@"
SWEEP = """
local markup = exp.args.markup
local e = exp.experiment(markup, { description = markup, controls = { ["<b>name"] = markup } })
e:comment(markup)
local results = { cheap = { 0.5, 1 }, good = { 0.9, 10 }, [markup] = { 0.4, 5 } }
e:sweep {
  over = { model = { "cheap", "good", markup, "broken" } },
  repeats = 3,
  fn = function(vars, ctx)
    local quality, cost = table.unpack(results[vars.model] or error(markup))
    for step = 1, 3 do
      exp.get_run(ctx.run_id):record { step = step, loss = 1 / step / quality }
    end
    return { accuracy = quality + ctx.rep / 100, cost = cost, [markup .. "!"] = markup }
  end,
}
"""


@pytest.fixture
def page(exp, show):
    exp("exec", "-", "--set", f"markup={MARKUP}", stdin=SWEEP, code=5)
    return show(MARKUP)


def cells(page, name):
    at = page.locator("th").all_inner_texts().index(name)
    return page.locator(f"tbody td:nth-child({at + 1})").all_inner_texts()


def test_the_table_sorts_by_keyboard_with_missing_cells_last(page):
    page.get_by_role("button", name="cost", exact=True).focus()
    for order in ["1", "5", "10", ""], ["10", "5", "1", ""]:
        page.keyboard.press("Enter")
        assert cells(page, "cost")[::3] == order


def test_a_filter_narrows_the_table_and_the_charts(page):
    for text, models in [("good", {"good"}), ("cost<6 accuracy>0.5", {"cheap"}), ("status = failed", {"broken"})]:
        page.fill("#filter", text)
        expect(page.locator("tbody td:nth-child(3)")).to_have_text([*models] * 3)
    expect(page.locator("#effects")).to_contain_text("No run to show")


def test_markup_is_shown_as_it_was_typed(page):
    for selector in "h1", "#hypothesis", "#controls dd", "#comments", "#failures", "tbody":
        expect(page.locator(selector)).to_contain_text(MARKUP)
    assert page.title().startswith(MARKUP)
    assert page.locator("img, b").count() == 0


def test_the_intervals_are_those_of_stats_for_the_metric_that_is_picked(page, exp):
    for metric in "accuracy", "cost":
        page.select_option("#metric", metric)
        spoken = page.locator("#effects svg").get_attribute("aria-label")
        best = json.loads(exp("stats", MARKUP, "--maximize", metric, "--format", "json"))["groups"][0]
        assert f"good: {best['mean']:.4g}, from {best['ci95'][0]:.4g} to {best['ci95'][1]:.4g}" in spoken


def test_the_front_holds_what_nothing_beats_and_each_run_has_its_curve(page):
    page.select_option("#cost", "cost")
    assert [text.split(":")[0] for text in page.locator("#tradeoff li").all_text_contents()] == [
        "model=cheap",
        "model=good",
    ]
    assert page.locator("#curves .curve").get_attribute("d").count("M") == 9


def test_it_fits_a_phone_and_follows_the_colour_scheme(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light


def test_ten_thousand_runs_make_a_small_page_that_still_sorts(exp, show):
    fn = "function(v) return {m = v.n % 977, cost = v.n % 13} end"
    exp("exec", "-", stdin=f"exp.experiment('e'):sweep{{over = {{n = exp.range(1, 10000)}}, fn = {fn}}}")
    page = show("e")
    assert page.locator("*").count() < 2000
    page.get_by_role("button", name="n", exact=True).dblclick()
    page.click("#next")
    assert cells(page, "n")[0] == "9900"


def test_an_empty_experiment_and_an_old_database_have_a_page(exp, show):
    Path(".exp").mkdir()
    shutil.copy(Path(__file__).parents[1] / "fixtures/exp-0.1.2.db", ".exp/experiments.db")
    expect(show("empty").locator("#progress")).to_contain_text("Runs: none")
    expect(show("cot-eval").locator("#failures")).to_contain_text("out of memory")


def test_numbers_sort_before_words(exp, show):
    exp("sweep", "e", "--independent", "depth=None,100,9,auto,10", "--", "echo", "{}")
    page = show("e")
    page.get_by_role("button", name="depth", exact=True).focus()
    for order in ["9", "10", "100", "None", "auto"], ["100", "10", "9", "auto", "None"]:
        page.keyboard.press("Enter")
        assert cells(page, "depth") == order


def test_the_filter_takes_a_name_that_holds_an_operator(exp, show):
    exp("sweep", "e", "--independent", "n=1,2", "--", "echo", '{"AP@IoU=0.5": {n}}')
    page = show("e")
    page.fill("#filter", "AP@IoU=0.5>1")
    expect(page.locator("tbody td:nth-child(3)")).to_have_text(["2"])


def test_close_numbers_do_not_look_alike(exp, show):
    exp("sweep", "e", "--independent", "n=1,2", "--", "echo", '{"accuracy": 0.9999999{n}23, "cost": 1.0000{n}}')
    page = show("e")
    assert cells(page, "accuracy") == ["0.99999991", "0.99999992"]
    expect(page.locator("#effects")).to_contain_text("0.99999992 (n=1)")
    expect(page.locator("#tradeoff")).to_contain_text("accuracy 0.99999991, cost 1.00001")


def test_it_opens_on_the_goal_and_counts_the_outdated_runs_that_it_leaves_out(exp, show):
    program = """echo "{\\"accuracy\\": 1, \\"wobble\\": $(($(cat base) + {n}))}" """
    for base in "10", "20":
        Path("base").write_text(base)
        exp("sweep", "e", "--independent", "n=1,2", "--input", "base", "--minimize", "wobble", "--", program)
    page = show("e")
    assert cells(page, "wobble") == ["21", "22"]
    expect(page.locator("#progress")).to_contain_text("Left out 2 outdated runs.")
    assert [page.input_value(choice) for choice in ("#metric", "#direction")] == ["wobble", "lower"]


def lua(exp, script, code=0):
    exp("exec", "-", stdin=f"local e = exp.experiment('e') {script}", code=code)


def test_it_opens_with_the_verdict_of_stats_and_names_a_value_without_results(exp, show):
    fn = "function(v, ctx) return {apple = 1, m = v.p == 'c' and 0/0 or #v.p + ctx.rep / 10} end"
    lua(exp, f"e:sweep{{over = {{p = {{'a', 'bb', 'c'}}}}, repeats = 4, maximize = 'm', fn = {fn}}}")
    page = show("e")
    expect(page.locator("#answer p").first).to_have_text(json.loads(exp("stats", "e", "--format=json"))["summary"])
    expect(page.locator("#answer")).to_contain_text("p=bb is better than p=a")
    expect(page.locator("#effects")).to_contain_text(
        "Left out 4 completed runs whose m is missing, NaN or infinite. No result for p=c."
    )


def test_repeated_cases_get_the_intervals_and_the_leader_of_stats(exp, show):
    fn = "function(v, ctx) return {m = v.case + v.p + ctx.rep / 7} end"
    lua(exp, f"e:sweep{{over = {{p = {{1, 2}}}}, cases = {{1, 2, 3, 9}}, repeats = 3, maximize = 'm', fn = {fn}}}")
    page = show("e")
    chart = page.locator("#effects svg")
    for group in json.loads(exp("stats", "e", "--format=json"))["groups"]:
        low, high = group["ci95"]
        assert f"{group['mean']:.4g}, from {low:.4g} to {high:.4g}" in chart.get_attribute("aria-label")
    page.fill("#filter", "case<9")
    expect(page.locator("#effects")).to_contain_text("Not every mean has an interval")
    assert "from" not in chart.get_attribute("aria-label")


def test_a_lucky_run_is_not_named_beside_the_leader(exp, show):
    fn = "function(v, ctx) return {m = v.p == 'lucky' and (ctx.rep == 1 and 9 or 0) or 5 + ctx.rep / 10} end"
    lua(exp, f"e:sweep{{over = {{p = {{'lucky', 'steady'}}}}, repeats = 4, maximize = 'm', fn = {fn}}}")
    page = show("e")
    expect(page.locator("#answer")).to_contain_text(json.loads(exp("stats", "e", "--format=json"))["summary"])
    expect(page.locator("#answer")).not_to_contain_text("Best run")


def test_a_pruned_run_is_never_the_best(exp, show):
    # The pruned run ends on the best value of all, since the others turn worse later.
    early = 'for step in 1 2 3 4 5; do echo "step=$step m=$1"; done; [ $1 -gt 20 ] || sleep 20'
    Path("t.sh").write_text(early + '; for step in 6 7 8 9; do echo "step=$step m=$(($1 - 30))"; done')
    sweep = ["sweep", "e", "--metrics=log", "--maximize=m", "--prune=median", "--independent=n=31,32,33,34,35,36,10"]
    exp(*sweep, "--", "sh", "t.sh", "{n}")
    page = show("e")
    assert cells(page, "status")[-1] == "pruned"
    expect(page.locator("#answer")).to_contain_text("with m 6, at n=36.")
    expect(page.locator("#curves .legend")).to_contain_text("best: n=36")


def test_a_search_has_its_course_its_coordinates_and_a_logarithmic_axis(exp, show):
    space = "{rate = exp.loguniform(0.001, 0.1), x = exp.uniform(1, 2)}"
    lua(
        exp,
        f"e:search{{space = {space}, trials = 25, minimize = 'm', fn = function(v) return {{m = v.x + math.log(v.rate * 50) ^ 2}} end}}",
    )
    page = show("e")
    heights = [float(point.split()[1]) for point in page.locator("#trials .best").get_attribute("d")[1:].split("L")]
    assert heights == sorted(heights) and len(set(heights)) > 1
    assert (
        "".join(path.get_attribute("d") for path in page.locator("#parallel .curve, #parallel .best").all()).count("M")
        == 25 + 3
    )
    expect(page.locator("#effects")).to_contain_text("rate (log)")
    expect(page.locator("#effects")).not_to_contain_text("x (log)")


def test_several_searches_each_have_their_best(exp, show):
    flags = ["--independent=way=1,2", "--space=x=int(1,3)", "--trials=3", "--minimize=m"]
    exp("search", "e", *flags, "--", "echo", '{"m": {way}{x}}')
    answer = show("e").locator("#answer")
    expect(answer).to_contain_text("way=1: Of 3 trials, the best is way=1 x=1")
    expect(answer).to_contain_text("way=2: Of 3 trials, the best is way=2 x=1")
    expect(answer).not_to_contain_text("Best run")


def test_a_race_has_its_verdict_its_intervals_and_its_cases_side_by_side(exp, show):
    Path("c.csv").write_text("id,q\n" + "".join(f"{n},question {n}\n" for n in range(200)))
    fn = "function(v) return {ok = v.case % 10 < v.p, said = 'line\\nof ' .. v.p} end"
    printed = exp(
        "exec",
        "-",
        stdin=f"print(exp.experiment('e'):race{{over = {{p = {{1, 6, 9}}}}, cases = 'c.csv', maximize = 'ok', fn = {fn}}}.summary)",
    )
    page = show("e")
    expect(page.locator("#answer")).to_have_text(printed)
    assert page.locator("#race .band").count() == 3
    expect(page.locator("#race .legend")).to_contain_text("p=1, out at")
    page.select_option("#a", "p=9")
    page.select_option("#b", "p=1")
    diff = json.loads(exp("diff", "e", "9", "1", "--format=json"))
    expect(page.locator("#versus")).to_contain_text(f"B loses {diff['losses']}, wins 0 and ties {diff['ties']}")
    assert page.locator("#versus .lost").first.inner_text().count("said: line\nof ") == 2
    expect(page.locator("#versus .lost").first).to_contain_text("q: question")


def test_curves_are_coloured_smoothed_zoomed_and_scaled_and_the_address_keeps_that(exp, show):
    awk = 'BEGIN { while (++i <= 50) print "step=" i, "loss=" {n} * 100 / i + i % 2 * 5 }'
    exp("sweep", "e", "--independent=n=1,2,3", "--metrics=log", "--", "awk", awk)
    page = show("e")
    drawn = []

    def note():
        drawn.append([path.get_attribute("d") for path in page.locator("#curves .tinted").all()])

    page.select_option("#colour", "n")
    expect(page.locator("#curves .legend")).to_have_text("n=1n=2n=3")
    note()
    page.select_option("#scale", "log")
    expect(page.locator("#curves svg")).to_contain_text("loss (log)")
    note()
    page.fill("#smooth", "0.8")
    page.wait_for_url("**smooth=0.8**")
    note()
    page.locator("#curves svg").scroll_into_view_if_needed()
    box = page.locator("#curves svg").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.5, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.7, box["y"] + 100)
    page.mouse.up()
    note()
    assert len({str(paths) for paths in drawn}) == 4 and 8 < drawn[-1][0].count("L") < 15
    expect(page.locator("#details")).to_be_hidden()
    page.reload()
    note()
    assert drawn[-1] == drawn[-2]
    page.get_by_role("button", name="Show all steps").click()
    note()
    assert drawn[-1] == drawn[2]


def test_a_click_opens_a_run_and_another_beside_it(exp, show):
    script = """echo "$1" >&2; echo "$1" >page.html; echo '<svg onload="alert(1)"/>' >a.svg; echo {}"""
    exp(
        "sweep",
        "e",
        f"--independent=v=plain,{MARKUP}",
        "--artifacts=page.html",
        "--artifacts=a.svg",
        "--",
        "sh",
        "-c",
        script,
        "sh",
        "{v}",
    )
    page = show("e")
    page.locator("#runs tbody button").first.click()
    page.check("#keep")
    page.locator("#runs tbody button").last.click()
    page.reload()
    expect(page.locator("#details .row", has_text="its stderr").locator("pre")).to_have_text(["plain", MARKUP])
    expect(page.locator("#details .row", has_text="its artifacts")).to_contain_text(MARKUP)
    expect(page.locator("#details .differs").filter(has_text="plain")).to_have_count(1)
    assert page.locator("img, b, #details svg").count() == 0
    page.keyboard.press("Escape")
    expect(page.locator("#details")).to_be_hidden()


def test_a_goal_that_no_run_has_is_said_first(exp, show):
    lua(exp, "e:run{vars = {n = 1}, maximize = 'acc', fn = function() return {loss = 1} end}")
    expect(show("e").locator("#answer p").first).to_have_text("No completed run has a finite acc, which is the goal.")


def test_a_search_has_its_answer_its_front_and_what_mattered(exp, show):
    search = """e:search{space = {x = exp.int(1, 6), y = exp.int(0, 3)}, trials = 24, constraints = "size<5",
        fn = function(v) return {quality = v.x * 4 - v.y, other = 1, size = v.x} end, maximize = "quality", """
    lua(exp, search + 'minimize = "size"}')
    page = show("e")
    expect(page.locator("#answer")).to_contain_text("the front of quality and size has 4 points")
    expect(page.locator("#answer")).not_to_contain_text("Best run")
    expect(page.locator("#tradeoff")).to_contain_text("4 points that no other beats on both, among those with size<5")
    assert page.locator("#importance .shares span").all_inner_texts()[::2] == ["x", "y"]
    lua(exp, search + 'minimize = "duration_s"}')
    expect(show("e").locator("#tradeoff")).to_contain_text("among those with size<5")
    lua(exp, search + "}")
    page = show("e")
    expect(page.locator("#answer")).to_contain_text("the best is x=4 y=0, with quality 16")
    best = json.loads(exp("stats", "e", "--format=json"))["search"]["best"][0]["run"]
    expect(page.locator("#answer button")).to_have_attribute("data-run", best)


def test_results_per_case_are_side_by_side_as_in_diff(exp, show):
    lua(
        exp,
        """e:sweep { over = { p = { "a", "b" } }, repeats = 2, maximize = "ok", per_case = "stdout",
          cmd = { "cat" }, stdin = function(v, ctx)
            local rows = {}
            for id = 1, 9 do
              rows[id] = { id = id, q = "<b>why</b>", said = v.p, ok = v.p == "a" or id > 2 + ctx.rep }
            end
            return exp.json.encode(rows)
          end }""",
    )
    page = show("e")
    expect(page.locator("#versus")).to_contain_text("B loses 4, wins 0 and ties 5 of 9, by case")
    expect(page.locator("#versus .lost").first).to_contain_text("q: <b>why</b>")
    expect(page.locator("#versus .lost").last).to_contain_text("case 4 (varies between repeats)")
