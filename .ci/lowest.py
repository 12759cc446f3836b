"""Print pip constraints that hold each requirement in pyproject.toml to its lower bound."""

import re
import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [lines for name, lines in project["optional-dependencies"].items() if name not in ("test", "dev")]
for requirement in chain(project["dependencies"], *extras):
    bound = re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)(;.*)?", requirement)
    if bound is None:
        raise SystemExit(f"Write {requirement!r} in pyproject.toml as NAME>=VERSION.")
    print("{}=={}{}".format(*bound.groups("")))
