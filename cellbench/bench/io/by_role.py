"""Asking several devices at once."""

import asyncio
from collections.abc import Awaitable, Iterable

from cellbench.errors import DeviceError


async def device_errors(
    roles: Iterable[str], actions: Iterable[Awaitable[None]]
) -> dict[str, DeviceError]:
    """Let every action finish, and return what went wrong by role. Any other error is raised."""
    results = await asyncio.gather(*actions, return_exceptions=True)
    errors = {}
    for role, result in zip(roles, results, strict=True):
        if isinstance(result, DeviceError):
            errors[role] = result
        elif result is not None:
            raise result
    return errors
