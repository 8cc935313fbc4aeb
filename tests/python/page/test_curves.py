"""The tabs of curves, and of tables and figures."""

import json
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def trained(exp):
    """Six runs, of which those of the second optimiser turn NaN at their last step when the rate is 3."""
    steps = [json.dumps({"step": step, "loss": "LOSS", MARKUP: step}) for step in (1, 2, 3)]
    losses = ["$(($1 + 10))", "$(($1 + 5))", "$last"]
    lines = [step.replace('"LOSS"', loss) for step, loss in zip(steps, losses, strict=True)]
    start = ['last=$1; [ "$1" = 3 ] && [ "$2" != sgd ] && last=NaN', "cat <<END"]
    Path("train.sh").write_text("\n".join([*start, *lines, "END", ""]))
    grid = ["--independent=lr=1,2,3", f"--independent=opt=sgd,{MARKUP}"]
    exp("sweep", "e", *grid, "--minimize=loss", "--", "sh", "train.sh", "{lr}", "{opt}")


def place(chart, across, down):
    box = chart.locator(".u-over").bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


@pytest.mark.both_browsers
def test_curves_can_be_read_zoomed_smoothed_and_opened(trained, live):
    page = live(experiment="e", tab="curves")
    chart = page.locator("figure").first
    expect(chart.locator("summary")).to_have_text("✕ 1 of these runs turned NaN or infinite")
    expect(chart).to_contain_text(f"lr=3 opt='{MARKUP}' turned NaN at step 3.")
    expect(page.locator("figure .chart-top")).to_have_text(["loss", MARKUP])

    page.mouse.move(*place(chart, 0.3, 0.5))
    page.mouse.down()
    page.mouse.move(*place(chart, 0.9, 0.5), steps=3)
    page.mouse.up()
    expect(page.get_by_role("button", name="Reset zoom")).to_have_count(2)
    assert "run=" not in page.url
    page.reload()
    expect(page.get_by_role("button", name="Reset zoom")).to_have_count(2)
    chart.get_by_role("img").press("0")
    expect(page.get_by_role("button", name="Reset zoom")).to_have_count(0)

    page.mouse.move(*place(chart, 0.96, 0.96))
    expect(page.get_by_role("tooltip")).to_contain_text("loss 1 at step 3")
    run = page.get_by_role("tooltip").inner_text()[:8]
    page.mouse.click(*place(chart, 0.96, 0.96))
    page.wait_for_function("run => location.hash.endsWith(run)", arg=run)

    page.get_by_label("Smoothing").select_option("0.9")
    expect(chart.locator(".chart-top")).to_have_text("loss, smoothed")
    page.get_by_label("Filter", exact=True).fill("rate > 1")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("unknown column 'rate'")
    expect(page.get_by_label("Smoothing")).to_have_value("0.9")


def test_a_curve_grows_while_its_run_is_under_way_and_is_marked_when_that_fails(exp, live):
    wait = "until [ -e {} ]; do sleep 0.05; done"
    script = f"echo step=1 a=1; echo step=2 a=2; {wait.format('more')}; echo step=3 a=nan; {wait.format('end')}; exit 1"
    exp("create", "e")
    page = live(experiment="e", tab="curves")
    expect(page.get_by_text("No run has a curve")).to_be_visible()
    with subprocess.Popen(["exp", "sweep", "e", "--independent=n=1", "--metrics=log", "--", "sh", "-c", script]):
        try:
            expect(page.locator("figure .legend")).to_contain_text("running")
            canvas = page.locator("figure canvas").element_handle()
            Path("more").touch()
            expect(page.locator("figure")).to_contain_text("turned NaN at step 3")
        finally:
            Path("more").touch()
            Path("end").touch()
    expect(page.locator("figure .legend")).to_contain_text("failed")
    assert canvas.evaluate("canvas => canvas.isConnected")


def test_a_figure_and_a_table_follow_the_choices(trained, live):
    page = live(experiment="e", tab="figures", where="lr < 3")
    figure, table = (page.get_by_role("region", name=name, exact=True) for name in ("Figure", "Table"))
    figure.get_by_label("Show").select_option("loss against lr")
    expect(figure.locator("code")).to_have_text("exp plot e --y loss --x lr --where 'lr < 3' -o figure.svg")
    page.wait_for_function("() => document.querySelector('.figure-image img').naturalWidth > 200")

    table.locator("summary", has_text="Across").press("Enter")
    table.get_by_role("group", name="Across").get_by_label("opt").press("Space")
    expect(table.locator("th")).to_have_text(["lr", "sgd", MARKUP])
    page.keyboard.press("Escape")
    expect(table.locator("summary", has_text="Across")).to_be_focused()
    figure.get_by_label("Kind").select_option("front")
    expect(figure.get_by_role("alert")).to_contain_text("a front takes two goals")


def test_a_report_holds_the_curves_the_ready_figures_and_their_files(trained, exp, report):
    page = report("e", tab="figures")
    for label in page.get_by_label("Show").locator("option").all_inner_texts():
        page.get_by_label("Show").select_option(label)
        expect(page.locator(".figure-image img")).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("button", name="Markdown").click()
    assert Path(download.value.path()).read_text().strip() == exp("table", "e", "--format=md")

    page.get_by_role("link", name="Curves").click()
    page.get_by_label("Colour").select_option("opt")
    page.get_by_label("Smoothing").select_option("0.9")
    expect(page.locator(".chart-top").first).to_have_text("loss, smoothed")
    expect(page.locator("main > .legend")).to_contain_text(MARKUP)
    expect(page.get_by_role("alert")).to_have_count(0)
