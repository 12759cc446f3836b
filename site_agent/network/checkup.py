"""Try out an agent's data and connection, without computing or sending a summary."""

from collections.abc import Iterator
from contextlib import closing

from protocol.errors import ConfigError, FedinferError
from protocol.wording import listing
from site_agent.network.signed_calls import SignedCalls
from site_agent.network.worker_pool import WorkerPool
from site_agent.settings.agent_file import AgentConfig


def check_agent(config: AgentConfig, with_data: bool) -> Iterator[str]:
    """Lines for the operator, which may quote data. At their end it raises if anything would not work."""
    yield "ok      The configuration is valid."
    failed = []
    if with_data:
        with closing(WorkerPool(config)) as workers:
            datasets = workers.inspect()
        for name, found in datasets.items():
            if found.error:
                failed.append(f"the dataset {name!r}")
                yield f"FAILED  Dataset {name!r}: {found.error}"
                continue
            rules = config.policies[name].model_dump(exclude_none=True, exclude={"identifiers"})
            yield f"ok      Dataset {name!r} has {found.rows:,} rows."
            yield f"        Analysts may use: {', '.join(found.columns)}"
            if marked := config.policies[name].identifiers:
                yield f"        Never summarised: {', '.join(marked)}"
            yield f"        Its policy: {', '.join(f'{rule} = {value}' for rule, value in rules.items())}"
            yield from (f"note    {remark}" for remark in found.remarks)
    try:
        yield f"ok      {_connect(config)}"
    except FedinferError as error:
        failed.append("the connection")
        yield f"FAILED  {error}"
    if failed:
        raise ConfigError(f"The check failed for {listing(failed)}.")


def _connect(config: AgentConfig) -> str:
    with closing(SignedCalls(config)) as calls:
        calls.reach()
        if calls.identity.site is None:
            config.read_invitation()
            return "The coordinator answers. The agent will enrol when it first runs."
        site = calls.own_site()
        return f"The coordinator knows this agent as {site!r}, with the key {calls.identity.public_key}."
