"""Threads for work that would keep the event loop or a database connection from others."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")

# They share one core by the GIL. There are many so that short work need not queue behind long.
_THREADS = ThreadPoolExecutor(64, "lipgrad-aside")


async def aside(work: Callable[..., T], *args: Any) -> T:
    """One call into C keeps the GIL however long it takes, so `work` must make only short ones."""
    return await asyncio.get_running_loop().run_in_executor(_THREADS, work, *args)
