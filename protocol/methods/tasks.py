"""What every task and every summary has in common."""

from collections.abc import Iterator
from typing import ClassVar, Generic, Literal, TypeVar

from protocol.base import Message
from protocol.secure.steps import Step


class Summary(Message):
    """A site's answer. No field's length may grow with the site's rows."""


S = TypeVar("S", bound=Summary)
M = TypeVar("M", bound=Message)


class Task(Message, Generic[S]):
    title: ClassVar[str]
    """What a round of this task is called while the analyst waits."""
    answer: ClassVar[type[Summary]]
    reads_outcome: ClassVar[bool | None] = True
    """False for a site that lends its population alone. None if the task suits either."""
    reads_rows: ClassVar[bool] = True
    """False if nothing in the answer is computed from rows, so that a protected site may give it alone."""
    split_by: ClassVar[str | None] = None
    """The field whose seed deals the site's rows into halves or folds, if the task does that."""
    takes_sampling: ClassVar[bool] = False
    """Whether its handler honours a model's clusters and weights."""
    opens_sum: ClassVar[bool] = False
    """Whether protected sites answer it as one group, after they have reviewed their total."""
    method_needed: ClassVar[str | None] = None
    """A method that the site must allow too, when another one borrows this task from it."""
    hides_total: ClassVar[bool] = False
    """Whether such a group adds up exact tallies among itself, and releases only a summary of those."""

    secure: Step | Literal["alone"] | None = None
    """Set on the way to a protected site, and never by a plan. `alone` asks it to do without its peers."""

    @property
    def splits(self) -> int:
        """How many times it deals them."""
        return int(self.split_by is not None and getattr(self, self.split_by) is not None)

    @property
    def summaries(self) -> int:
        """How many it counts as, against a site's allowance."""
        return 1

    @property
    def penalises(self) -> bool:
        """Whether the task may use a model that the policy let through as a penalised one."""
        return False

    def blank(self) -> S | None:
        """For a task whose summary's numbers all add up over sites: that summary, of no rows.

        This is all that a task needs for a group of protected sites to answer it.
        """
        return None

    def fits(self, summary: S) -> bool:
        """Whether the summary has the shape that this task asked for."""
        return True


def nested(message: Message, kind: type[M]) -> Iterator[M]:
    """The messages of this kind that `message` holds, at any depth."""
    for _, value in message:
        if isinstance(value, kind):
            yield value
        elif isinstance(value, Message):
            yield from nested(value, kind)


def with_model(message: M, model: Message) -> M:
    """With `model` in place of each message of its kind."""
    changes = {
        name: model if isinstance(value, type(model)) else with_model(value, model)
        for name, value in message
        if isinstance(value, Message)
    }
    return message.model_copy(update=changes) if changes else message
