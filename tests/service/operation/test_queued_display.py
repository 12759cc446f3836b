"""What the terminal says of an analysis that waits for its turn."""

import pytest

import fedinfer
from fedinfer._cli.analyst import _print_statuses
from tests.consortia import consortium, rifl_job


@pytest.mark.parametrize("queued", [True, False])
def test_progress_and_lists_say_queued(service, monkeypatch, capsys, queued):
    service.agents(consortium())
    analysis = service.client().submit(rifl_job())
    status = analysis.status().model_copy(update={"queued": queued})
    monkeypatch.setattr(analysis, "status", lambda: status)
    with pytest.raises(fedinfer.WaitTimeoutError):
        analysis.wait(0, progress=True)
    _print_statuses([status])
    assert ["Queued" in text for text in capsys.readouterr()] == [queued, queued]
