"""Valid confidence intervals across sites that cannot pool their rows.

The names in `__all__` are the whole public interface. Each is imported on first use, so that the command
line and the client start without the numerical stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fedinfer._shadowing import require_own_packages

require_own_packages()

from protocol.errors import (
    AnalysisCancelledError,
    AnalysisError,
    AuthenticationError,
    ConfigError,
    ConflictError,
    DataError,
    FedinferError,
    FedinferWarning,
    ForbiddenError,
    FormulaError,
    LimitError,
    NotFoundError,
    RateLimitError,
    ReplayError,
    SpecError,
    TooFewSitesError,
    UnreachableError,
    VerificationError,
    WaitTimeoutError,
)
from protocol.version import VERSION

if TYPE_CHECKING:
    from fedinfer._analyze import analyze
    from fedinfer._client import Analysis, Client
    from fedinfer._result import Result
    from fedinfer._study import Study
    from fedinfer._verify import verify, verify_study
    from protocol.methods.describe import DescribeSpec
    from protocol.methods.htlgmm import HtlgmmSpec
    from protocol.methods.meta import MetaSpec
    from protocol.methods.pooled import PooledSpec
    from protocol.methods.rifl import RiflSpec, RiflSummariesSpec
    from protocol.methods.rifl_ate import RiflAteSpec
    from protocol.methods.survival import SurvivalSpec
    from protocol.methods.transfer import TransferSpec
    from protocol.methods.transport import TransportSpec
    from protocol.methods.validate import ValidateSpec
    from site_agent.guards.policy import Policy

__version__ = VERSION

__all__ = [
    "Analysis",
    "AnalysisCancelledError",
    "AnalysisError",
    "AuthenticationError",
    "Client",
    "ConfigError",
    "ConflictError",
    "DataError",
    "DescribeSpec",
    "FedinferError",
    "FedinferWarning",
    "ForbiddenError",
    "FormulaError",
    "HtlgmmSpec",
    "LimitError",
    "MetaSpec",
    "NotFoundError",
    "Policy",
    "PooledSpec",
    "RateLimitError",
    "ReplayError",
    "Result",
    "RiflAteSpec",
    "RiflSpec",
    "RiflSummariesSpec",
    "SpecError",
    "Study",
    "SurvivalSpec",
    "TooFewSitesError",
    "TransferSpec",
    "TransportSpec",
    "UnreachableError",
    "ValidateSpec",
    "VerificationError",
    "WaitTimeoutError",
    "analyze",
    "verify",
    "verify_study",
]

_HOMES = {
    "Analysis": "fedinfer._client",
    "Client": "fedinfer._client",
    "DescribeSpec": "protocol.methods.describe",
    "HtlgmmSpec": "protocol.methods.htlgmm",
    "MetaSpec": "protocol.methods.meta",
    "Policy": "site_agent.guards.policy",
    "PooledSpec": "protocol.methods.pooled",
    "Result": "fedinfer._result",
    "RiflAteSpec": "protocol.methods.rifl_ate",
    "RiflSpec": "protocol.methods.rifl",
    "RiflSummariesSpec": "protocol.methods.rifl",
    "Study": "fedinfer._study",
    "SurvivalSpec": "protocol.methods.survival",
    "TransferSpec": "protocol.methods.transfer",
    "TransportSpec": "protocol.methods.transport",
    "ValidateSpec": "protocol.methods.validate",
    "analyze": "fedinfer._analyze",
    "verify": "fedinfer._verify",
    "verify_study": "fedinfer._verify",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fedinfer' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
