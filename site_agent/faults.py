"""How code that sees rows declines a task."""

from protocol.failures import Failure


class SiteFault(Exception):
    """`failure` is sent to the coordinator. `detail` may quote data, and stays at the site."""

    def __init__(self, code: str, *columns: str, suggestion: str | None = None, detail: str = "") -> None:
        self.failure = Failure(code=code, columns=columns, suggestion=suggestion)
        self.detail = detail
        super().__init__(f"{self.failure.sentence}. {detail}".strip())
