"""The fields of a job whose rows may be clustered or weighted."""

from collections.abc import Mapping
from typing import Any

from pydantic import model_validator

from protocol.base import Name
from protocol.methods.explained import Explained


class Sampled(Explained):
    """For a job that also has `variance`."""

    cluster: Name | None = None
    """A column that says which rows belong together, such as a patient's number or a ward."""
    weights: Name | None = None
    """A column of sampling weights, on one scale at all sites."""

    @property
    def sampling_columns(self) -> list[str]:
        return [name for name in (self.cluster, self.weights) if name]

    @model_validator(mode="before")
    @classmethod
    def _imply_sandwich(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or not (data.get("cluster") or data.get("weights")):
            return data
        if data.get("variance") == "model":
            raise ValueError(
                "the `variance` 'model' takes rows as independent and of equal weight. With `cluster` or "
                "`weights`, set it to 'robust' or leave it out"
            )
        return {**data, "variance": data.get("variance") or "robust"}
