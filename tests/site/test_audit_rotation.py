import gzip
import lzma
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from typer.testing import CliRunner

import fedinfer
from fedinfer._cli.app import app
from site_agent.state.audit import AuditLog
from site_agent.state.audit_parts import read_audit

RELEASED = Path(__file__).parents[1] / "service" / "released"


@pytest.fixture
def parts(tmp_path):
    """Of entries 1-3, 4-7 and 8-11. The current file has 12-15."""
    log, found = AuditLog(tmp_path), []
    for _ in range(3):
        log.record(*[{"event": "task"}] * 3)
        found.append(log.rotate("test"))
    log.record(*[{"event": "task"}] * 3)
    return found


def numbers(folder, *arguments):
    return [entry["number"] for entry in read_audit(folder, *arguments)]


def audit(folder, *words):
    (folder / "a.toml").write_text('coordinator = "https://c"\nstate_dir = "."\ndatasets.d = "d.csv"')
    words = ["agent", "audit", str(folder / "a.toml"), *map(str, words)]
    return CliRunner().invoke(app, words, catch_exceptions=False).stdout


def repack(part, edit):
    part.write_bytes(gzip.compress(b"".join(edit(gzip.decompress(part.read_bytes()).splitlines(True)))))


def test_the_chain_runs_through_parts_however_they_are_packed(parts, tmp_path):
    parts[0].with_suffix("").write_bytes(gzip.decompress(parts[0].read_bytes()))
    parts[1].with_suffix(".xz").write_bytes(lzma.compress(gzip.decompress(parts[1].read_bytes())))
    parts[1].unlink()
    assert numbers(tmp_path) == list(range(1, 16))
    assert "All 15 entries are intact" in audit(tmp_path)


@pytest.mark.parametrize(
    ("gone", "absent", "left"), [([0], "1 to 3", 12), ([1], "4 to 7", 11), ([0, 1, 2], "1 to 11", 4)]
)
def test_absent_parts_are_named_and_are_checked_in_their_archive(parts, tmp_path, gone, absent, left):
    (archive := tmp_path / "archive").mkdir()
    for position in gone:
        shutil.move(parts[position], archive)
    said = audit(tmp_path)
    assert f"Entries {absent} are absent" in said
    assert f"The other {left} entries are intact" in said
    assert "All 15 entries are intact" in audit(tmp_path, "--archive", archive)


def test_a_noted_hash_is_found_if_it_ended_an_absent_part(parts, tmp_path):
    hashes = [entry["hash"] for entry in read_audit(tmp_path)]
    parts[0].unlink()
    assert numbers(tmp_path, hashes[2])[0] == 4
    with pytest.raises(fedinfer.VerificationError, match="in an absent part"):
        numbers(tmp_path, hashes[1])


def cut_and_renamed(part):
    repack(part, lambda lines: lines[:-1])
    part.rename(part.with_name(part.name.replace("7.jsonl", "6.jsonl")))


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda part: repack(part, lambda lines: lines[:-1]), "cut off: the log stops at entry 6"),
        (lambda part: repack(part, lambda lines: lines[1:]), "Line 1 .* does not follow"),
        (lambda part: repack(part, lambda lines: [lines[0], lines[1].replace(b"task", b"tusk")]), "edited"),
        (lambda part: part.write_bytes(part.read_bytes()[:-30]), "cut off or damaged"),
        (lambda part: part.write_bytes(b"text"), "cut off or damaged"),
        (lambda part: part.write_bytes(b""), "cut off"),
        (cut_and_renamed, "Line 1 .* does not follow"),
        (lambda part: part.with_name("audit.jsonl").write_bytes(b""), "has 11 lines, but it had 15"),
    ],
)
def test_harm_is_not_taken_for_retention(parts, tmp_path, harm, cause):
    harm(parts[1])
    with pytest.raises(fedinfer.VerificationError, match=cause):
        numbers(tmp_path)


def test_rotating_does_not_launder_lines_that_were_cut(tmp_path):
    AuditLog(tmp_path).record(*[{"event": "task"}] * 3)
    log = tmp_path / "audit.jsonl"
    log.write_bytes(b"".join(log.read_bytes().splitlines(True)[:2]))
    AuditLog(tmp_path).rotate("test")
    with pytest.raises(fedinfer.VerificationError, match="cut off"):
        numbers(tmp_path)


def test_a_crash_after_the_part_is_written_loses_and_repeats_nothing(tmp_path):
    AuditLog(tmp_path).record(*[{"event": "task"}] * 2)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    AuditLog(tmp_path).rotate("test")
    for path, content in before.items():
        path.write_bytes(content)
    AuditLog(tmp_path).record({"event": "task"})
    assert numbers(tmp_path) == [1, 2, 3]
    AuditLog(tmp_path).rotate("test")
    assert numbers(tmp_path) == [1, 2, 3, 4]


def test_writers_keep_one_chain_while_any_of_them_rotates_by_size(tmp_path):
    writers = [AuditLog(tmp_path, rotate_mb=0.001) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda k: writers[k % 4].record({"event": "task", "k": k}), range(80)))
    assert sorted(entry["k"] for entry in read_audit(tmp_path) if "k" in entry) == list(range(80))
    assert len(list(tmp_path.glob("audit-*"))) > 10


def test_a_writer_notices_a_rotation_that_left_the_size_as_it_was(tmp_path):
    first, second = AuditLog(tmp_path), AuditLog(tmp_path)
    first.record({"event": "task", "pad": "x" * 900})
    size = (tmp_path / "audit.jsonl").stat().st_size
    second.rotate("test")
    second.record({"event": "task", "pad": "x" * (900 - (tmp_path / "audit.jsonl").stat().st_size)})
    assert (tmp_path / "audit.jsonl").stat().st_size == size
    first.record({"event": "task"})
    assert numbers(tmp_path) == [1, 2, 3, 4]


def test_released_logs_open_and_rotate(tmp_path):
    for name, state in (("0.2.0", "s0"), ("0.6.0", "agent")):
        folder = shutil.copytree(RELEASED / name / state, tmp_path / name)
        before = list(read_audit(folder))
        AuditLog(folder).rotate("test")
        assert list(read_audit(folder))[:-1] == before
        assert before[0]["event"] == "enrolment"
