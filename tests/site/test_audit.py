import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import fedinfer
from site_agent.state.audit import AuditLog
from site_agent.state.audit_parts import read_audit


@pytest.fixture
def log(tmp_path):
    for number in range(4):
        AuditLog(tmp_path).record({"event": "message", "message": f'{{"rows": {number}}}'})
    return tmp_path / "audit.jsonl"


def rehashed(line):
    """An edit by someone who knows the format."""
    text = json.dumps(json.loads(line)["entry"] | {"message": "{}"})
    return f'{{"hash": "{hashlib.sha256(text.encode()).hexdigest()}", "entry": {text}}}\n'


def test_the_chain_can_be_checked_with_nothing_but_the_documented_format(log):
    previous = "0" * 64
    for line in log.read_text().splitlines():
        parsed = json.loads(line)
        assert parsed["entry"]["previous"] == previous
        previous = hashlib.sha256(line.partition('"entry": ')[2][:-1].encode()).hexdigest()
        assert parsed["hash"] == previous
    assert [entry["number"] for entry in read_audit(log.parent, previous)] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda lines: [lines[0], lines[1].replace("rows", "cows"), *lines[2:]], "Line 2 .* was edited"),
        (lambda lines: [*lines[:3], lines[3].replace("rows", "cows")], "Line 4 .* was edited"),
        (lambda lines: [lines[0], rehashed(lines[1]), *lines[2:]], "Line 3 .* does not follow"),
        (lambda lines: [*lines[:3], rehashed(lines[3])], "rewritten"),
        (lambda lines: lines[1:], "Line 1 .* does not follow"),
        (lambda lines: [lines[0], lines[2], lines[1], lines[3]], "Line 2 .* does not follow"),
        (lambda lines: [*lines[:2], "\n", *lines[2:]], "Line 3 .* was edited"),
        (lambda lines: lines[:3], "has 3 lines, but it had 4"),
        (lambda lines: [], "has 0 lines"),
    ],
)
def test_an_edit_is_detected_and_stays_so_when_the_agent_writes_on(log, edit, cause):
    log.write_text("".join(edit(log.read_text().splitlines(keepends=True))))
    with pytest.raises(fedinfer.VerificationError, match=cause):
        list(read_audit(log.parent))
    with suppress(fedinfer.ConfigError):
        AuditLog(log.parent).record({"event": "task"})
    with pytest.raises(fedinfer.VerificationError):
        list(read_audit(log.parent))


def test_a_hash_kept_elsewhere_shows_a_log_that_was_replaced_whole(log):
    *_, last = read_audit(log.parent)
    for file in log.parent.iterdir():
        file.unlink()
    AuditLog(log.parent).record({"event": "task"})
    with pytest.raises(fedinfer.VerificationError, match="cut or rewritten"):
        list(read_audit(log.parent, last["hash"]))


def test_a_line_that_a_crash_cut_short_is_removed_and_that_is_recorded(log):
    with log.open("a") as file:
        file.write('{"hash": "12')
    assert len(list(read_audit(log.parent))) == 4
    AuditLog(log.parent).record({"event": "task", "request": "x" * 200_000})
    AuditLog(log.parent).record({"event": "task"})
    assert [entry["event"] for entry in read_audit(log.parent)][4:] == ["repaired", "task", "task"]


def test_writers_that_share_nothing_keep_one_chain(tmp_path):
    writers = [AuditLog(tmp_path) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda k: writers[k % 4].record({"event": "task", "k": k}), range(80)))
    assert sorted(entry["k"] for entry in read_audit(tmp_path)) == list(range(80))
