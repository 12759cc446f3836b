"""The report and the export of a whole study."""

import docx
import pytest

import fedinfer
from tests.consortia import consortium
from tests.test_report import Page

MAIN = {"title": "../Main <b>", "method": "meta", "family": "binomial", "formula": "sick ~ z + x"}
STUDY = {
    "title": "The <i>plan",
    "purpose": "To learn.\n\nAnd <script>more.",
    "people": ["bo"],
    "where": ["z > -2"],
    "jobs": [
        MAIN | {"title": "Later", "formula": "sick ~ z"},
        MAIN | {"exposure": "x"},
        MAIN | {"title": "Broken", "formula": "sick ~ absent"},
    ],
}


def test_a_study_is_reported_whole_with_the_jobs_that_have_no_result(service, tmp_path):
    agents, client = service.agents(consortium((0.5, 0.5))), service.client("ana")
    study = client.propose(STUDY)
    _, main, broken = (entry.job for entry in study.status().jobs)
    analysis = client.submit(main)
    for agent in agents * 2:
        agent.answer()
    result, failing = analysis.wait(60), client.submit(broken)
    for agent in agents:
        agent.answer()
    with pytest.raises(fedinfer.FedinferError) as failure:
        failing.wait(60)

    paths = study.export(tmp_path / "out")
    assert (tmp_path / "out" / "report.html").read_text("utf-8") == study.to_html()
    assert {path.parent.name for path in paths} == {"out", "02-main-b"}
    assert (tmp_path / "out" / "02-main-b" / "report.html").read_text("utf-8") == result.to_html()
    page = Page(study.to_html())
    assert not page.tags & {"b", "i", "script"}
    word = " ".join(own.text for own in docx.Document(tmp_path / "out" / "tables.docx").paragraphs)
    for text in (page.text, word):
        parts = ["The <i>plan", study.status().fingerprint, "And <script>more.", "ana and bo", "meet z > -2"]
        parts += ["has not been run", "The odds ratio for x is", str(failure.value)]
        places = [text.index(part) for part in parts]
        assert places == sorted(places)
        assert "no result for 2 of the 3 jobs" in text
