import asyncio
import sys
import time
from types import SimpleNamespace

import pytest

from cellbench.realtime import run_in_real_time

TICK_S = 1 / 64


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="its monotonic clock is fine everywhere")
def test_no_pause_is_cut_short_where_the_monotonic_clock_is_coarse(monkeypatch):
    """As on Windows before Python 3.13. An instrument needs its whole gap between commands."""
    coarse, real = SimpleNamespace(resolution=TICK_S), time.get_clock_info
    monkeypatch.setattr(time, "get_clock_info", lambda n: coarse if n == "monotonic" else real(n))
    monkeypatch.setattr(time, "monotonic", lambda: time.perf_counter() // TICK_S * TICK_S)
    monkeypatch.setattr(
        "cellbench.realtime.sys", SimpleNamespace(**vars(sys) | {"platform": "win32"})
    )

    async def pause():
        began_s = time.perf_counter()
        sleep = asyncio.create_task(asyncio.sleep(0.01))
        while not sleep.done():  # noqa: ASYNC110 - as other work keeps waking the loop
            await asyncio.sleep(0)
        return time.perf_counter() - began_s

    async def pauses():
        return [await pause() for _ in range(20)]

    assert min(run_in_real_time(pauses())) >= 0.00999
