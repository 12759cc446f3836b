"""Read from a checked token who the person is, and what their groups allow."""

from collections.abc import Mapping
from typing import Any, get_args

from coordinator.sign_on.settings import Settings
from coordinator.store.accounts import Account, Wish
from protocol.base import checked_name
from protocol.errors import ForbiddenError, SpecError
from protocol.service.api import Role

_MOST_SUBJECT_LENGTH = 255


def account_of(claims: Mapping[str, Any], settings: Settings) -> Account:
    subject = _claim(claims, settings.subject_claim)
    if not (isinstance(subject, str) and 0 < len(subject) <= _MOST_SUBJECT_LENGTH and subject.isprintable()):
        raise ForbiddenError(f"The provider's token has no usable claim `{settings.subject_claim}`.")
    if settings.subject_claim == "email" and not _has_verified_email(claims):
        raise ForbiddenError("The provider has not verified your email address, which identifies you here.")
    return Account(settings.issuer, subject)


def role_of(claims: Mapping[str, Any], settings: Settings) -> Role | None:
    """The highest that any of the person's groups has."""
    found = _claim(claims, settings.groups_claim)
    groups = found if isinstance(found, list) else [found]
    roles: tuple[Role, ...] = get_args(Role)
    return next((role for role in roles if any(g in groups for g in settings.roles.get(role, ()))), None)


def lack_of_role(claims: Mapping[str, Any], settings: Settings) -> ForbiddenError:
    if _claim(claims, settings.groups_claim) is not None:
        cause = "None of your groups has a role here. Ask to be added to one that has."
    elif "_claim_names" in claims or "hasgroups" in claims:
        cause = (
            "You are in too many groups for the provider to list. "
            "Its administrator can have it send only the groups that are assigned to this application."
        )
    else:
        cause = (
            f"The provider's token has no claim `{settings.groups_claim}`, so you have no role here. "
            "Either you are in no group, or the provider must be set to send that claim."
        )
    return ForbiddenError(cause)


def wish_of(claims: Mapping[str, Any], settings: Settings) -> Wish:
    """The name for an account that has none yet."""
    claim = settings.name_claim
    name, remedy = _claim(claims, claim), account_of(claims, settings).remedy
    if not isinstance(name, str) or not _is_plain(name):
        raise ForbiddenError(f"The provider's token has no claim `{claim}` that can be a name. {remedy}")
    if claim == "email" and not _has_verified_email(claims):
        raise ForbiddenError(
            f"The provider has not verified your email address, which is your name here. {remedy}"
        )
    return Wish(name, is_proven=claim in ("email", "sub", settings.subject_claim))


def _has_verified_email(claims: Mapping[str, Any]) -> bool:
    return claims.get("email_verified") in (True, "true")


def _is_plain(name: str) -> bool:
    """Nothing invisible, and nothing that reads as the record's "site north" or "console root"."""
    try:
        return name.isprintable() and " " not in name and name != "console" and checked_name(name) == name
    except SpecError:
        return False


def _claim(claims: Any, path: str) -> Any:
    """A dot leads into an object, as in `realm_access.roles`, unless it is part of a key, as in a URL."""
    if not isinstance(claims, Mapping):
        return None
    if path in claims:
        return claims[path]
    inner = (
        _claim(claims[key], path.removeprefix(f"{key}.")) for key in claims if path.startswith(f"{key}.")
    )
    return next((value for value in inner if value is not None), None)
