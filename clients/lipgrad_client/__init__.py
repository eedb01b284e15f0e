"""The Python client of a lipgrad server, and its workers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lipgrad_client.errors import ApiError, LipgradError, Unreachable

if TYPE_CHECKING:
    from lipgrad_client.client import Client
    from lipgrad_client.study import Study

__all__ = ["ApiError", "Client", "LipgradError", "Study", "Unreachable"]


def __getattr__(name: str) -> Any:
    # The command line and the worker's helper processes start faster without httpx.
    if name in ("Client", "Study"):
        return getattr(import_module(f"{__name__}.{name.lower()}"), name)
    if name == "openmdao":  # It is optional.
        return import_module(f"{__name__}.openmdao")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
