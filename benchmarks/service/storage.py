"""The bytes that a small job leaves in the coordinator's database, and what pruning leaves of them.

python -m benchmarks.service.storage
"""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from coordinator.store import direct
from tests.consortia import consortium
from tests.servers.postgres import find_postgres, new_database, temporary_server
from tests.service.conftest import Service
from tests.service.upkeep.stores import JOB, admin, execute, finish, shut_down

JOBS = 100
ON_SERVER = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"


def size(location):
    # A running coordinator forgets these after a quarter of an hour.
    execute(location, "DELETE FROM nonces")
    execute(location, "VACUUM FULL" if "://" in location else "VACUUM")
    if "://" not in location:
        return Path(location).stat().st_size
    with direct.connect(location) as connection:
        return int(connection.exec_driver_sql(ON_SERVER).scalar())


def measure(name, location, folder):
    admin(location, "token", "ana")
    empty = size(location)
    frames = {site: rows.assign(y=(rows.y > 0) * 1) for site, rows in consortium((0.5,) * 3).items()}
    with ExitStack() as cleanup:
        service = Service(folder, cleanup, location).start()
        client, agents = service.client(), service.agents(frames)
        for _ in range(JOBS):
            finish(client.submit(JOB | {"family": "binomial"}), agents).result()
        shut_down(service)
    admin(location, "backup", folder / "backup")
    sizes = [size(location) - empty]
    for more in ([], ["--whole"]):
        admin(location, "prune", "--older-than", 0, *more)
        sizes.append(size(location) - empty)
    sizes.append((folder / "backup").stat().st_size)
    print(f"| {name} |", *(f"{each / JOBS / 1000:.1f} |" for each in sizes))


def main():
    print("| kB for each job | as it ends | after `prune` | after `prune --whole` | in a backup |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, temporary_server(find_postgres()) as server:
        measure("SQLite", f"{folder}/sqlite/a.db", Path(folder) / "sqlite")
        measure("PostgreSQL", new_database(server), Path(folder) / "postgres")


if __name__ == "__main__":
    main()
