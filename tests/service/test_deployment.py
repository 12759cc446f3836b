"""The deployment files, as far as they can be tried without a container engine."""

import configparser
import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import typer
import yaml
from sqlalchemy import make_url

import fedinfer
from coordinator.store import direct
from fedinfer._cli.app import app
from site_agent.settings.agent_file import load_config
from tests.servers.postgres import find_postgres, free_port, new_database
from tests.servers.processes import eventually
from tests.service.upkeep.stores import admin, execute

ROOT = Path(__file__).resolve().parents[2]
COMPOSE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text()
AGENTS = ["north", "south", "west"]
STORE = SERVICES["coordinator"]["environment"]["FEDINFER_DATABASE"]


def test_the_compose_file_meets_the_schema(tmp_path):
    def status(path):
        words = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", path]
        return subprocess.run(words, capture_output=True).returncode

    (tmp_path / "bad.yml").write_text(COMPOSE.read_text().replace("read_only", "readonly"))
    assert (status(COMPOSE), status(tmp_path / "bad.yml")) == (0, 1)


def test_agents_publish_no_port_cannot_reach_the_database_and_write_only_their_state():
    for name in AGENTS:
        agent = SERVICES[name]
        assert "ports" not in agent
        assert not set(agent["networks"]) & set(SERVICES["postgres"]["networks"])
        assert [volume for volume in agent["volumes"] if not volume.endswith(":ro")] == [
            f"{name}-state:/var/lib/fedinfer"
        ]


def test_the_image_is_not_root_and_copies_all_that_the_wheel_needs():
    assert re.findall(r"^USER (\S+)", DOCKERFILE, re.M) == ["10001"]
    copied = {name for line in re.findall(r"^COPY (\w.*) \S+$", DOCKERFILE, re.M) for name in line.split()}
    packages = {path.parent.name for path in ROOT.glob("*/py.typed")}
    assert packages | {"pyproject.toml", "README.md"} <= copied
    assert copied == set(re.findall(r"^!(\S+)", (ROOT / ".dockerignore").read_text(), re.M))


@pytest.mark.parametrize("unit", ["agent", "coordinator"])
def test_a_systemd_units_command_is_one_that_exists(unit):
    parser = configparser.ConfigParser(strict=False)
    parser.read(ROOT / "deploy" / f"fedinfer-{unit}.service")
    _, group, name, *words = shlex.split(parser["Service"]["ExecStart"])
    context = typer.main.get_command(app).commands[group].commands[name].make_context(name, words)
    assert (group, context.args) == (unit, [])


def test_the_example_configuration_is_valid():
    assert load_config(ROOT / "deploy" / "agent.toml").policies["elderly"].min_cell == 5


def as_the_role(location, password="it's secret"):
    """Run the service that makes the role on this database. Gives the role's own URL for it."""
    service, url = SERVICES["database-role"], make_url(location)
    source, inside, _ = service["volumes"][0].split(":")
    program, *words = [str(ROOT / source) if word == inside else word for word in service["command"]]
    words[words.index("--dbname") + 1] = url.database
    environment = os.environ | {"PGPORT": str(url.port), "PGPASSWORD": password}
    subprocess.run([find_postgres() / program, *words], env=environment, check=True, timeout=60)
    return str(url.set(username=make_url(STORE).username))


@pytest.mark.slow
@pytest.mark.parametrize("volume", ["new", "from an earlier release"])
def test_the_role_is_no_superuser_and_can_migrate_back_up_restore_and_prune(volume, postgres, tmp_path):
    superuser, file = new_database(postgres), tmp_path / "backup"
    if volume != "new":
        with direct.connect(superuser, create=True) as connection:
            direct.migrate(connection, "0003")
            connection.exec_driver_sql("INSERT INTO events VALUES (DEFAULT, 1, 'ana', 'site_invited', 'a')")
    execute(postgres + "/postgres", "ALTER ROLE fedinfer PASSWORD 'shared with the coordinator'")
    as_the_role(superuser, "an earlier password")
    role = as_the_role(superuser)
    steps = (["token", "ana"], ["backup", file], ["restore", file, "--replace"], ["prune", "--older-than", 0])
    for words in (*steps, ["compact"], ["token", "bo"]):
        assert admin(role, *words).exit_code == 0
    assert admin(role, "verify-record").stdout.startswith("3 " if volume == "new" else "4 ")
    for statement in (
        "CREATE ROLE other",
        "CREATE DATABASE other",
        "SELECT * FROM pg_authid",
        "SET ROLE fedinfer",
    ):
        with pytest.raises(fedinfer.ConfigError, match="permission denied"):
            execute(role, statement)
    with direct.connect(superuser) as connection:
        with_password = "SELECT rolname FROM pg_authid WHERE rolpassword IS NOT NULL"
        assert connection.exec_driver_sql(with_password).scalars().all() == [make_url(STORE).username]


class Container:
    """A service as a process. Its mounts become folders, and its network becomes loopback."""

    def __init__(self, name, folder, addresses):
        self.service, self.swaps, self.log = SERVICES[name], dict(addresses), folder / f"{name}.log"
        mounts = [volume.split(":")[:2] for volume in self.service["volumes"]]
        self.swaps |= {
            inside: str(ROOT / source if source[0] == "." else folder / source) for source, inside in mounts
        }
        for inside in (inside for _, inside in mounts if inside.endswith(".toml")):
            copy = folder / f"{name}.toml"
            copy.write_text(self.outside(Path(self.swaps[inside]).read_text()))
            self.swaps[inside] = str(copy)

    def outside(self, text):
        return re.sub("|".join(map(re.escape, self.swaps)), lambda found: self.swaps[found[0]], text)

    def start(self, words=None, **more):
        words = [self.outside(word) for word in words or self.service["command"]]
        environment = {key: self.outside(value) for key, value in self.service.get("environment", {}).items()}
        with self.log.open("a") as log:
            return subprocess.Popen(
                [sys.executable, "-m", "fedinfer", *words],
                env=os.environ | environment | more,
                stdout=log,
                stderr=log,
            )


@pytest.mark.slow
def test_the_services_commands_make_a_working_federation(tmp_path, postgres):
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    addresses = {
        STORE: as_the_role(new_database(postgres)),
        "http://coordinator:8470": url,
        "0.0.0.0": "127.0.0.1",
        "8470": str(port),
    }
    containers = {
        name: Container(name, tmp_path, addresses) for name in SERVICES if "build" in SERVICES[name]
    }
    with ExitStack() as cleanup:

        def up(name):
            cleanup.callback(cleanup.enter_context(containers[name].start()).terminate)

        up("coordinator")
        # They migrate the empty database at once, as under Compose.
        first = {
            name: [containers[other].start() for other in SERVICES[name]["depends_on"]] for name in AGENTS
        }
        for name in AGENTS:
            assert [process.wait(120) for process in first[name]] == [0]
            up(name)
        check = json.loads(re.search(r"HEALTHCHECK.*\n.*CMD (.*)", DOCKERFILE)[1])[1:]
        eventually(lambda: containers["coordinator"].start(check, FEDINFER_URL=url).wait(120) == 0)
        containers["invite-north"].start(["coordinator", "token", "ana"]).wait(120)
        with fedinfer.Client(url, containers["invite-north"].log.read_text().split()[-1]) as client:
            eventually(lambda: [site.name for site in client.sites() if site.online] == AGENTS)
            job = {"method": "pooled", "family": "gaussian", "formula": "stay ~ age + treated", "seed": 1}
            served = client.submit(job).wait(120)
        files = {name: ROOT / "deploy" / "compose" / name / "admissions.csv" for name in AGENTS}
        assert served.to_frame().estimate.tolist() == pytest.approx(
            fedinfer.analyze(job, files).to_frame().estimate.tolist()
        )
        assert containers["north"].start(SERVICES["north"]["healthcheck"]["test"][2:]).wait(120) == 0
