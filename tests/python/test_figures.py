"""The files of `exp plot`, opened with Poppler, Chromium and an XML parser."""

import base64
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

NAME = "</text>&(β\\ж"
SWEEP = r"""
exp.experiment("e"):sweep {
  over = { way = { "plain", "</text>&(β\\ж" }, size = { 1, 2, 4 }, seed = { 1, 2, 3 } },
  fn = function(v) return { loss = #v.way / v.size + v.seed / 10 } end,
}
"""
# This scales an image to a square, and returns its pixels.
SAMPLE = """async ([source, side]) => {
  const image = new Image();
  image.src = source;
  await image.decode();
  const context = new OffscreenCanvas(side, side).getContext("2d");
  context.drawImage(image, 0, 0, side, side);
  return btoa(Array.from(context.getImageData(0, 0, side, side).data, (byte) => String.fromCharCode(byte)).join(""));
}"""
CELLS = 30


def poppler(*command):
    done = subprocess.run(command, capture_output=True, check=True)
    assert done.stderr == b""
    return done.stdout


def ink(tab, kind, data):
    """Returns how dark each cell of a coarse grid is, in each colour, when a browser shows the image."""
    source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
    pixels = np.frombuffer(base64.b64decode(tab.evaluate(SAMPLE, [source, CELLS * 20])), np.uint8)
    return 255 - pixels.reshape(CELLS, 20, CELLS, 20, 4)[..., :3].mean(axis=(1, 3)).ravel()


@pytest.mark.parametrize("kind", ["points", "heatmap"])
def test_the_three_formats_show_the_same_figure(exp, tab, kind):
    exp("exec", "-", stdin=SWEEP)
    for extension in "svg", "pdf", "png":
        exp("plot", "e", f"--kind={kind}", "--x=size", "--y=loss", "--by=way", "-o", f"figure.{extension}")

    assert NAME in [text.text for text in ElementTree.parse("figure.svg").findall(".//{*}text")]
    assert NAME in poppler("pdftotext", "figure.pdf", "-").decode()
    [font] = poppler("pdffonts", "figure.pdf").decode().splitlines()[2:]
    assert font.split()[-5:-2] == ["yes"] * 3, "the font is embedded, is a subset and maps to Unicode"
    assert poppler("pdfimages", "-list", "figure.pdf").splitlines()[2:] == []

    png = ink(tab, "png", Path("figure.png").read_bytes())
    svg = ink(tab, "svg+xml", Path("figure.svg").read_bytes())
    pdf = ink(tab, "png", poppler("pdftoppm", "-png", "-r", "200", "figure.pdf"))
    assert np.corrcoef([png, svg, pdf]).min() > 0.97
