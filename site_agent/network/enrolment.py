"""Come back with a new invitation, after the coordinator has rejected the agent's key."""

import logging
import threading
from functools import partial

from protocol.errors import AuthenticationError, ConfigError
from site_agent.network.retrying import persistently
from site_agent.network.signed_calls import SignedCalls
from site_agent.settings.agent_file import AgentConfig

log = logging.getLogger("fedinfer.agent")

REMEDY = (
    "If the coordinator was restored from a backup, or this site was revoked, ask the administrator for a "
    "new invitation, and start the agent with it: --invitation, `invitation` or `invitation_file`."
)


def come_back(config: AgentConfig, calls: SignedCalls, rejection: AuthenticationError) -> None:
    """With the same key, since peers and studies name it. A new one is the operator's decision."""
    if not (config.invitation or config.invitation_file):
        raise AuthenticationError(f"{rejection} {REMEDY}")
    try:
        site = persistently(partial(calls.enrol, config.read_invitation()), threading.Event())
    except (AuthenticationError, ConfigError) as error:
        raise AuthenticationError(f"{rejection} {REMEDY} Enrolling again failed: {error}") from None
    log.warning("The key was rejected, so the agent enrolled again", extra={"site": site})
