"""A site whose reply cannot be true is left out, and the job goes on."""

import json

import pytest

from coordinator.report.pages import page
from tests.consortia import site_of
from tests.disclosure.ways import patients
from tests.guarded import Guarded

JOB = {"method": "describe", "columns": ["age", "ward"], "by": "male"}
AGE, WARD = ("columns", 0, "numbers", 0), ("columns", 1, "counts", 0)


class Broken(Guarded):
    """The site `z` sends `value` at `path`, in each reply that has the place."""

    def __init__(self, path, value, **policy):
        super().__init__({name: patients(k, 120) for k, name in enumerate("abz")}, **policy)
        self.path, self.value = path, value

    def _answer(self, name, *request):
        reply = json.loads(super()._answer(name, *request))
        if name == "z" and reply["kind"] == "standing":
            reply["reply"] = json.dumps(self._altered(json.loads(reply["reply"])))
        elif name == "z":
            reply = self._altered(reply)
        return json.dumps(reply, separators=(",", ":"))

    def _altered(self, reply):
        if not self.path:
            return self.value
        if self.path[0] in reply:
            place = reply
            for key in self.path[:-1]:
                place = place[key]
            place[self.path[-1]] = self.value
        return reply


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("rows",), 10**400),
        (("groups", "0"), 1),
        (("columns", 0, "missing"), 121),
        (("columns", 0, "grid", "centre"), 1e308),
        (("columns", 0, "grid", "step"), 1e-320),
        ((*AGE, "rows"), 10**18),
        ((*AGE, "mean"), 1e308),
        ((*AGE, "blocks", 140), 10**18),
        ((*AGE, "group"), "1"),
        ((*WARD, "rows", "east"), 10**400),
        ((), {"kind": "column_summaries", "deferred": ["lab"]}),
    ],
    ids=lambda found: str(found)[:40],
)
def test_figures_that_cannot_be_true(path, value):
    result = Broken(path, value).run(JOB)
    assert site_of(result, "z").status == "failed"
    assert result.details["columns"]["age"]["overall"]["n"] == 240
    assert page([result])


@pytest.mark.parametrize(
    ("path", "value"),
    [(("facts", "terms", 0, 0, "mean"), 1e308), (("facts", "dropped"), 10**400), (("blocks", 0, 140), 999)],
    ids=lambda found: str(found)[:40],
)
def test_at_a_protected_site_that_answers_alone(path, value):
    result = Broken(path, value, secure_sum="when_needed").run({"method": "describe", "columns": ["age"]})
    assert site_of(result, "z").status == "failed"


def test_a_column_that_one_site_names_and_lacks_does_not_end_the_job():
    ghost = {"name": "ghost", "failure": {"code": "unknown_column"}}
    result = Broken(("columns", 0), ghost).run({"method": "describe"})
    assert result.details["columns"]["age"]["overall"]["n"] == 360
