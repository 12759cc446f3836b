"""What a process loads, and where compiled kernels are kept."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from compute.jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(2), sum(double.stats.cache_hits.values()))
"""


def loaded_by(script):
    return set(
        subprocess.check_output(
            [sys.executable, "-c", f"{script}\nimport sys; print(*sys.modules)"], text=True
        ).split()
    )


@pytest.mark.parametrize(
    "script",
    [
        "import fedinfer; fedinfer.Client; fedinfer.Result",
        "from fedinfer._cli.app import app; app(['--help'], standalone_mode=False)",
        "import site_agent.network.main_loop",
    ],
)
def test_help_the_client_and_an_agents_own_process_need_no_numerical_stack(script):
    assert not {"numpy", "pandas", "pyarrow", "scipy", "numba"} & loaded_by(script)


@pytest.mark.slow
def test_a_vote_among_twelve_sites_compiles_nothing():
    script = (
        "import fedinfer; from tests.consortia import *; fedinfer.analyze(rifl_job(), consortium([0.5] * 12))"
    )
    assert "numba" not in loaded_by(script)


@pytest.mark.slow
@pytest.mark.parametrize(("home", "second_run"), [("home", "4 1\n"), ("__pycache__/home", "4 0\n")])
def test_kernels_are_cached_elsewhere_if_their_folder_cannot_be_written(tmp_path, home, second_run):
    (tmp_path / "script.py").write_text(KERNEL)
    # Permissions would not stop root, but a file in the folder's place stops everyone.
    (tmp_path / "__pycache__").touch()
    environment = {
        key: value for key, value in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    environment["HOME"] = str(tmp_path / home)
    runs = [
        subprocess.check_output([sys.executable, tmp_path / "script.py"], env=environment, text=True)
        for _ in range(2)
    ]
    assert runs == ["4 0\n", second_run]


@pytest.mark.parametrize("own", ["protocol.py", "compute.py", "coordinator.py", "site_agent/__init__.py"])
def test_a_users_file_that_hides_a_package_is_named_and_not_run(tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("print('ran')")
    plain, safe = (
        subprocess.run(
            [sys.executable, *flags, "-c", "import fedinfer"], cwd=tmp_path, capture_output=True, text=True
        )
        for flags in ([], ["-P"])
    )
    assert f"{tmp_path / own.split('/')[0]} hides fedinfer's own package" in plain.stderr
    assert "Rename it" in plain.stderr
    assert (plain.stdout, safe.returncode) == ("", 0)


def test_printing_a_result_needs_no_numerical_stack():
    script = "from coordinator.plans.registry import METHODS; [m.report.function for m in METHODS.values()]"
    assert not {"numpy", "scipy"} & loaded_by(script)
