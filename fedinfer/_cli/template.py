"""A commented job file, made from a method's own fields so that it cannot fall behind them."""

import json
import textwrap
from typing import Any

from protocol.methods.registry import spec_for
from protocol.methods.spec import Spec

_WIDTH = 100
_STAND_INS = {
    "dataset": "admissions",
    "sites": ["alder", "birch", "cedar", "elm"],
    "seed": 1,
    "title": "Main model",
    "exposure": ["treated"],
    "study": "0123456789abcdef",
    "levels": {"region": ["north", "south"]},
    "where": ["age > 75"],
    "derive": {"decades": "age / 10"},
    "cluster": "patient",
    "weights": "sampling_weight",
    "tau": 0.5,
    "like_sources": 2,
    "terms": ["age"],
    "contrasts": {"ten years older": {"age": 10}},
    "functions": {"in years of age": "treated / age"},
    "outcome_terms": ["age", "diabetes"],
    "treatment_terms": ["diabetes"],
    "density_ratio_terms": ["age"],
    "design": ["age"],
    "smooth": ["age"],
    "studies": [{"name": "A", "estimate": -0.42, "se": 0.11}, {"name": "B", "estimate": -0.2, "se": 0.14}],
    "external_terms": ["new_drug"],
    "externals": [{"site": "cedar"}, {"name": "a trial", "coefficients": {"age": 0.07}, "se": {"age": 0.01}}],
}
"""Shown where a default would not show the field's form."""


def job_template(method: str) -> str:
    kind = spec_for(method)
    guide, schema = kind.guide, kind.model_json_schema()["properties"]
    example = {name: value for name, value in guide.example.items() if value}
    lines = [
        *_comment(f"{guide.question} The method assumes that {guide.assumption}."),
        f'method = "{method}"',
    ]
    optional = [name for name in schema if name not in (*example, "method")]
    for name in (*example, *sorted(optional, key=lambda name: name in Spec.model_fields)):
        choices = [
            choice for part in schema[name].get("anyOf", [schema[name]]) for choice in part.get("enum", ())
        ]
        among = f" One of: {', '.join(choices)}." if choices else ""
        default = schema[name].get("default")
        value = example.get(
            name, _STAND_INS.get(name, choices[:1] and choices[0]) if default is None else default
        )
        setting = f"{name} = {_toml(value)}".splitlines()
        lines += ["", *_comment(schema[name]["description"] + among)]
        lines += setting if name in example else [f"# {line}" for line in setting]
    return "\n".join(lines) + "\n"


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent="## ", subsequent_indent="## ")


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (
            f"{key if key.isidentifier() else json.dumps(key)} = {_toml(item)}" for key, item in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return "\n".join(["[", *(f"    {_toml(item)}," for item in value), "]"])
    return json.dumps(value)
