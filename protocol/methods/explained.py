"""Turn a field's docstring into its help, in forms, job templates and the OpenAPI document."""

import ast
import inspect
from itertools import pairwise
from typing import Any

from pydantic import ConfigDict

from protocol.base import Handwritten


def _add_descriptions(schema: dict[str, Any], model: type) -> None:
    """pydantic can do this too, but at import, which would slow every command by a tenth of a second."""
    for owner in [kind for kind in reversed(model.__mro__) if kind.__module__.startswith("protocol.")]:
        definition: Any = ast.parse(inspect.getsource(owner)).body[0]
        for first, second in pairwise(definition.body):
            if isinstance(first, ast.AnnAssign) and isinstance(second, ast.Expr):
                field = schema["properties"].get(ast.unparse(first.target), {})
                field["description"] = inspect.cleandoc(ast.literal_eval(second.value))


class Explained(Handwritten):
    model_config = ConfigDict(json_schema_extra=_add_descriptions)
