"""Try out an agent's data and connection, without computing or sending a summary."""

import json
from collections.abc import Iterator
from contextlib import closing

from protocol.errors import AuthenticationError, ConfigError, FedinferError
from protocol.wording import listing
from site_agent.guards.policy import Policy
from site_agent.network.enrolment import REMEDY
from site_agent.network.identity import load_identity
from site_agent.network.signed_calls import SignedCalls
from site_agent.network.worker_pool import WorkerPool
from site_agent.settings.agent_file import AgentConfig

_SMALL_BYTES = 100
_REPLY_ROUTE = "/v1/agent/assignments/0/reply"
_ROUTES = (
    ("POST", "/v1/agent/poll"),
    ("POST", "/v1/agent/assignments/0/hold"),
    ("PUT", "/v1/agent/offer"),
    ("PUT", _REPLY_ROUTE),
)


def check_agent(config: AgentConfig, with_data: bool, upload_mb: float) -> Iterator[str]:
    """Lines for the operator, which may quote data. At their end it raises if anything would not work."""
    yield "ok      The configuration is valid."
    failed, own_key = [], load_identity(config.state_dir).public_key
    if with_data:
        with closing(WorkerPool(config)) as workers:
            datasets = workers.inspect()
        for name, found in datasets.items():
            if found.error:
                failed.append(f"the dataset {name!r}")
                yield f"FAILED  Dataset {name!r}: {found.error}"
                continue
            rules = config.policies[name].model_dump(exclude_none=True, exclude={"identifiers", "peers"})
            yield f"ok      Dataset {name!r} has {found.rows:,} rows."
            yield f"        Analysts may use: {', '.join(found.columns)}"
            if marked := config.policies[name].identifiers:
                yield f"        Never summarised: {', '.join(marked)}"
            yield f"        Its policy: {', '.join(f'{rule} = {value}' for rule, value in rules.items())}"
            yield from _freedoms(config.policies[name])
            yield from _peers(config.policies[name], own_key)
            yield from (f"note    {remark}" for remark in found.remarks)
    try:
        with closing(SignedCalls(config)) as calls:
            standing = _standing(config, calls)
            yield f"ok      {_passage(calls, upload_mb)}"
            yield f"ok      {standing}"
    except FedinferError as error:
        failed.append("the connection")
        yield f"FAILED  {error}"
    if failed:
        raise ConfigError(f"The check failed for {listing(failed)}.")


def peers_table(config: AgentConfig) -> Iterator[str]:
    """As TOML. A key that the file already names is marked, so that a changed one stands out."""
    with closing(SignedCalls(config)) as calls:
        own, listed = calls.identity.public_key, calls.peer_keys()
    named = {key for policy in config.policies.values() for key in policy.peers.values()}
    yield (
        "# These keys come from the coordinator, which could invent one. Keep only the sites that you trust,"
    )
    yield "# and confirm each key with its operator by another channel, such as the telephone."
    yield f"# Your own, for them to confirm, is {own}"
    yield "[policy.peers]"
    for site, key in listed.items():
        if key != own:
            remark = "already named" if key in named else "to confirm"
            yield f'{json.dumps(site, ensure_ascii=False)} = "{key}"  # {remark}'


def _freedoms(policy: Policy) -> Iterator[str]:
    if (policy.where or policy.derive) and policy.approval == "none":
        yield (
            "note    Analysts may choose rows and compute variables. One who knows a patient's age, sex and "
            "the like can then sometimes learn a yes/no value of that patient's, such as a diagnosis. "
            "`where = false` and `derive = false`, or `approval = 'study'`, prevent that."
        )


def _peers(policy: Policy, own_key: str) -> Iterator[str]:
    if policy.secure_sum == "never":
        if policy.peers:
            yield "note    `peers` has no effect while `secure_sum` is 'never'."
        return
    if policy.approval == "study":
        yield "        It may sum with the sites of each study that you approve."
        return
    others = [peer for peer in policy.named_peers if own_key not in peer]
    yield f"        Its key, for its peers to list: {own_key}"
    yield from (f"        It may sum with: {peer}" for peer in others)
    if len(others) < policy.min_peers:
        yield (
            f"note    A secure sum needs {policy.min_peers} other sites, and `peers` lists {len(others)}. "
            "`fedinfer agent peers` prints a table to start from."
        )


def _standing(config: AgentConfig, calls: SignedCalls) -> str:
    calls.reach()
    if calls.identity.site is None:
        config.read_invitation()
        return "The coordinator answers. The agent will enrol when it first runs."
    try:
        site = calls.own_site()
    except AuthenticationError as rejection:
        raise AuthenticationError(f"{rejection} {REMEDY}") from None
    return f"The coordinator knows this agent as {site!r}, with the key {calls.identity.public_key}."


def _passage(calls: SignedCalls, upload_mb: float) -> str:
    """A web filter may pass one method and not another, or only small requests."""
    probes = [(method, route, _SMALL_BYTES) for method, route in _ROUTES]
    probes += [("PUT", _REPLY_ROUTE, int(upload_mb * 2**20))] if upload_mb > 0 else []
    for method, route, size in probes:
        try:
            calls.probe(method, route, size)
        except FedinferError as error:
            need = f"{method} requests" if size == _SMALL_BYTES else "the large replies of wide models"
            raise ConfigError(
                f"A {method} of {size:,} bytes to {route} did not get through. {error} "
                f"Ask whoever runs the proxy or web filter to allow {need}."
            ) from None
    large = f", also with {upload_mb:g} MiB" if upload_mb > 0 else ""
    return f"GET, POST and PUT reach the coordinator{large}."
