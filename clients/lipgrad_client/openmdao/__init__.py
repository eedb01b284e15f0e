"""A driver for OpenMDAO: `problem.driver = LipgradDriver(max_trials=200)`."""

from importlib.util import find_spec

if find_spec("openmdao") is None:
    raise ModuleNotFoundError(
        "lipgrad's OpenMDAO driver needs OpenMDAO: pip install 'lipgrad[openmdao]'",
        name="openmdao",
    )

from lipgrad_client.openmdao.driver import LipgradDriver

__all__ = ["LipgradDriver"]
