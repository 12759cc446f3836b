"""Results as HTML that needs no script and no other file."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from coordinator.plans.registry import report_of
from coordinator.report import summary
from coordinator.report.base import MOST_FORESTS
from coordinator.report.hazards import hazard_sentences
from protocol.methods.registry import SPECS
from protocol.result import Result


def page(results: Sequence[Result], notice: str = "") -> str:
    """A whole document. The dashboard shows its `article`."""
    return _render("page.html", results, notice=notice)


def fragment(result: Result) -> str:
    """For a notebook's cell."""
    return _render("fragment.html", [result])


@cache
def stylesheet() -> str:
    return files("coordinator.report").joinpath("templates/report.css").read_text(encoding="utf-8")


def _render(template: str, results: Sequence[Result], **more: str) -> str:
    views = list(map(_view, results))
    return _environment().get_template(template).render(views=views, style=Markup(stylesheet()), **more)


@cache
def _environment() -> Environment:
    loader = PackageLoader("coordinator.report")
    return Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def _view(result: Result) -> dict[str, Any]:
    report = report_of(result)
    kind = SPECS.get(result.method)
    return {
        "result": result,
        "guide": kind.guide if kind else None,
        "headline": summary.headline(report),
        "findings": summary.findings(report),
        "setting": [summary.basis(result), *report.setting(), *hazard_sentences(report.details)],
        "is_regression": report.is_regression,
        "figures": report.figures(),
        "unplotted": max(len(report.plotted_terms()) - MOST_FORESTS, 0),
        "tables": report.tables(report.display),
        "leading": report.leading_tables,
        "spec": _job(report.job),
    }


def _job(spec: Mapping[str, Any]) -> str:
    """JSON that `fedinfer run` takes, with a line for each field."""
    fields = (
        f'  "{key}": {json.dumps(value, ensure_ascii=False)}'
        for key, value in spec.items()
        if value not in (None, {}) and key != "cautions"
    )
    return "{\n" + ",\n".join(fields) + "\n}"
