"""Figures and tables for a paper, and that names stay text in them."""

import io
import json
import math
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import docx
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import fedinfer
from coordinator.report.charts import Forest, Mark
from coordinator.report.drawing.layout import NARROW, WIDE, lay_out
from coordinator.report.drawing.scene import width_of
from coordinator.report.drawing.svg import to_svg
from coordinator.report.latex import escape
from coordinator.report.pages import result_document
from fedinfer._cli.app import app
from protocol.result import ResultWarning
from tests.consortia import consortium
from tests.test_report import JOBS, Page, analyze
from tests.test_start_up import loaded_by

COX = {"method": "pooled", "family": "cox", "formula": "Surv(time, died) ~ z + x + group", "exposure": "x"}
HOSTILE = [
    "</text><script>alert(1)</script>",
    r"$\frac{$ 50% #1 a_b ~^ & }",
    r"\input{/no/such/name} ^^5c",
    "[1] *../../up \"q\" 'r' `s` --",
]


def texts_of(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def word_tables(path):
    return [[[cell.text for cell in row.cells] for row in table.rows] for table in docx.Document(path).tables]


@pytest.mark.parametrize("job", [job for job, _ in JOBS.values()], ids=JOBS)
def test_every_method_has_a_matplotlib_figure_with_the_pages_words(job):
    result = analyze(job)
    figure = result.plot()
    assert isinstance(figure, Figure)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    page = Page(result.to_html()).text
    assert texts_of(figure)
    assert all(text in page for text in texts_of(figure))


def test_a_plots_axes_are_in_ratios():
    result = analyze(COX)
    axes = result.plot().axes[0]
    drawn = [list(line.get_xdata()) for line in axes.lines]
    assert axes.get_xscale() == "log"
    for row in result.estimates:
        assert pytest.approx([math.exp(row.lower), math.exp(row.upper)]) in drawn
        assert pytest.approx([math.exp(row.estimate)]) in drawn
    assert {"s0", "300", "all sites"} <= set(texts_of(result.plot("sites")))
    with pytest.raises(fedinfer.SpecError, match="Did you mean 'sites'"):
        result.plot("site")


def test_kaplan_meier_curves_have_the_numbers_at_risk():
    sites, times = consortium((0.5, 0.5)), [0.5, 1, 1.5]
    job = {"method": "survival", "formula": "Surv(time, died) ~ sick", "times": times}
    texts = texts_of(fedinfer.analyze(job, sites).plot())
    counts = [text for text in texts[texts.index("Number at risk") :] if text.isdigit()]
    expected = [
        sum(((rows.sick == sick) & (rows.time >= time)).sum() for rows in sites.values())
        for sick in (0, 1)
        for time in (0, *times)
    ]
    # The sites count on a grid, whose last step before a time may hold a patient.
    assert list(map(int, counts)) == pytest.approx(expected, abs=1)


def test_an_export_has_each_figure_thrice_and_tables_with_ratios_rows_and_events(tmp_path):
    sites = consortium((0.5, 0.5))
    for name, rows in sites.items():
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "job.json").write_text(json.dumps(COX))
    given = [f"--site={name}={tmp_path / name}.csv" for name in sites]
    words = [
        "run",
        str(tmp_path / "job.json"),
        *given,
        "--json",
        "--export",
        str(out := tmp_path / "a" / "b"),
    ]
    row = json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)["estimates"][1]
    for stem in ("1-terms", "2-sites", "3-flow", "4-convergence"):
        assert ElementTree.parse(out / f"figure-{stem}.svg").getroot().tag.endswith("svg")
        assert (out / f"figure-{stem}.png").read_bytes().startswith(b"\x89PNG")
        assert b"/Type3" not in (out / f"figure-{stem}.pdf").read_bytes()
    ratio, lower, upper = (f"{math.exp(row[key]):.3f}" for key in ("estimate", "lower", "upper"))
    events = [rows.died.sum() for rows in sites.values()]
    tables, latex = word_tables(out / "tables.docx"), (out / "tables.tex").read_text("utf-8")
    assert tables[0][1][:3] == ["x", ratio, f"[{lower}, {upper}]"]
    assert any(["s0", "300", str(events[0])] == line[:3] for table in tables for line in table)
    assert f"x & {ratio} & {{[}}{lower}, {upper}{{]}}" in latex
    for text in (latex, " ".join(own.text for own in docx.Document(out / "tables.docx").paragraphs)):
        assert f"From 600 rows with {sum(events)} events at 2 sites." in text
        assert "Efron" in text


def test_a_file_in_the_folders_way_is_a_clear_error(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(fedinfer.ConfigError, match="Cannot write"):
        analyze(JOBS["summaries"][0]).export(tmp_path / "taken")
    with pytest.raises(fedinfer.SpecError, match="give a folder"):
        CliRunner().invoke(app, ["run", "job", "--export", str(tmp_path / "taken")], catch_exceptions=False)


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """Sites, levels, a contrast, the title and a column on an axis all have such names."""
    column, levels = r"$\bad{$ <b>", dict(zip("abc", HOSTILE, strict=False))
    frames = [
        rows.assign(group=rows.group.map(levels)).rename(columns={"z": column})
        for rows in consortium((0.5,) * 4).values()
    ]
    job = {
        "method": "pooled",
        "family": "binomial",
        "formula": f"sick ~ x + group + `{column}`",
        "title": " ".join(HOSTILE),
        "contrasts": {HOSTILE[2]: {"x": 2}},
        "margins": [column],
        "exposure": ["x", "group"],
    }
    result = fedinfer.analyze(job, dict(zip(HOSTILE, frames, strict=True)))
    result.warnings.append(ResultWarning(code="x", message="bell\a \ufffe 病院 Łódź"))
    folder = tmp_path_factory.mktemp("hostile") / "out"
    assert {path.parent for path in result.export(folder)} == {folder}
    return result, folder


def test_hostile_names_stay_text_in_html_svg_matplotlib_and_word(hostile):
    result, folder = hostile
    page = Page((folder / "report.html").read_text("utf-8"))
    assert not page.tags & {"script", "b"}
    assert "style" not in page.attributes
    assert all(name in page.text for name in HOSTILE)
    picture = ElementTree.parse(folder / "figure-2-sites.svg")
    assert not any("script" in node.tag for node in picture.iter())
    for lines in ([node.text or "" for node in picture.iter()], texts_of(result.plot("sites"))):
        assert all(name.replace(" ", "") in "".join(lines).replace(" ", "") for name in HOSTILE)
    assert set(HOSTILE) <= {row[0] for table in word_tables(folder / "tables.docx") for row in table}


def test_no_name_brings_a_command_or_a_group_into_latex(hostile):
    text = (hostile[1] / "tables.tex").read_text("utf-8")
    assert all(escape(name) in text for name in HOSTILE)
    for name in HOSTILE:
        rest = re.sub(r"\\text[a-z]+\{\}|\\[#$%&_{}]|\{[][*-]\}", "", escape(name))
        assert not set(rest) & set("\\{}$%&#_^~[]")
    assert r"\input" not in text


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX")
def test_latex_compiles_hostile_names(hostile):
    words = ["pdflatex", "-halt-on-error", "-no-shell-escape", "tables.tex"]
    subprocess.run(words, cwd=hostile[1], check=True, capture_output=True, stdin=subprocess.DEVNULL)
    text = subprocess.check_output(["pdftotext", hostile[1] / "tables.pdf", "-"], text=True, errors="replace")
    assert r"\input{/no/such/name}" in text
    assert "[U+75C5]" in text


@pytest.mark.parametrize("width", [NARROW, WIDE])
def test_long_names_and_wild_numbers_stay_within_the_picture(hostile, width):
    marks = [Mark("W" * 200, "1.00e+300 [0.00e+00, inf]", 690.0, [(-1e9, 1e9)], "main", cells={"Rows": "9"})]
    for chart in (*result_document(hostile[0]).charts, Forest("", "", marks, logs=True)):
        scene = lay_out(chart, width)
        assert "nan" not in to_svg(scene, "")
        for text in scene.texts:
            size = width_of(text.text, text.bold)
            left = text.at[0] - size * {"start": 0, "middle": 0.5, "end": 1}[text.anchor]
            assert 0 <= left <= left + size <= width
            assert 0 < text.at[1] < scene.height


def test_threads_draw_the_same_page():
    result = analyze(COX)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: result.to_html(), range(8))) == {result.to_html()}


def test_a_page_needs_no_matplotlib_and_a_figure_no_pyplot(tmp_path):
    analyze(COX).to_json(path := tmp_path / "result.json")
    script = f"import fedinfer; result = fedinfer.Result.model_validate_json(open({str(path)!r}).read())"
    assert not {"matplotlib", "docx", "numpy"} & loaded_by(f"{script}; result.to_html()")
    assert "matplotlib.pyplot" not in loaded_by(f"{script}; result.plot()._repr_png_()")


@pytest.mark.parametrize(
    "path",
    sorted(Path(__file__).parent.glob("service/released/*/bundle*.json")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_result_of_an_earlier_release_is_still_reported(path):
    result = fedinfer.Result.from_dict(json.loads(path.read_text("utf-8"))["result"])
    document = result_document(result)
    assert f"fedinfer {path.parent.name}" in Page(result.to_html()).text
    assert document.findings
    assert not re.search(r"\b(None|nan)\b", Page(result.to_html()).text.replace("None left out", ""))
    assert result.plot().axes
