import asyncio
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from cellbench.simulators import DeadlockError, run_virtual
from tests.simulators.rigs import make_bench


def test_time_starts_at_zero_and_jumps_even_a_year():
    async def main():
        loop = asyncio.get_running_loop()
        start = loop.time()
        await asyncio.sleep(365 * 86400)
        await asyncio.sleep(0.5)
        return start, loop.time()

    assert run_virtual(main()) == (0, 365 * 86400 + 0.5)


def test_timers_are_never_early_on_a_coarse_system_clock(monkeypatch):
    coarse = time.get_clock_info("monotonic")
    coarse.resolution = 0.0156
    monkeypatch.setattr(time, "get_clock_info", lambda name: coarse)

    async def main():
        loop, fired = asyncio.get_running_loop(), []
        for when in (0.001, 0.002, 0.003):
            loop.call_at(when, lambda: fired.append(loop.time()))
        await asyncio.sleep(1)
        return fired

    assert run_virtual(main()) == [0.001, 0.002, 0.003]


def test_a_job_takes_the_time_it_blocked_for_while_the_loop_goes_on():
    async def main():
        loop = asyncio.get_running_loop()

        def fail():
            loop.block(2)
            raise OSError("late")

        job = loop.run_in_executor(None, fail)
        await asyncio.sleep(1)
        assert not job.done()
        with pytest.raises(OSError, match="late"):
            await job
        return loop.time()

    assert run_virtual(main()) == 2


def test_one_worker_stays_busy_after_a_timeout_and_skips_cancelled_jobs():
    async def main():
        loop, started = asyncio.get_running_loop(), []

        def job(name):
            started.append((name, loop.time()))
            loop.block(5)

        with ThreadPoolExecutor(1) as worker:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(loop.run_in_executor(worker, job, "stuck"), 1)
            loop.run_in_executor(worker, job, "cancelled").cancel()
            await loop.run_in_executor(worker, job, "next")
        return started, loop.time()

    assert run_virtual(main()) == ([("stuck", 0), ("next", 5)], 10)


def test_a_deadlock_is_an_error_and_cleanup_still_runs():
    cleaned = []

    async def main():
        try:
            await asyncio.Event().wait()
        finally:
            await asyncio.sleep(1)
            cleaned.append(True)

    with pytest.raises(DeadlockError):
        run_virtual(main())
    assert cleaned


def test_a_running_bench_does_not_hide_a_deadlock():
    async def main():
        async with make_bench(bms=True).running():
            await asyncio.Event().wait()

    with pytest.raises(DeadlockError):
        run_virtual(main())


def test_a_signal_handler_reaches_the_loop():
    async def main():
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        previous = signal.signal(signal.SIGINT, lambda *_: loop.call_soon_threadsafe(stop.set))
        try:
            loop.call_at(3, signal.raise_signal, signal.SIGINT)
            await asyncio.wait_for(stop.wait(), 10)
        finally:
            signal.signal(signal.SIGINT, previous)
        return loop.time()

    assert run_virtual(main()) == 3


def test_timers_that_are_due_together_fire_in_the_order_of_their_setting():
    async def main():
        fired = []
        for number in range(20):
            asyncio.get_running_loop().call_at(1, fired.append, number)
        await asyncio.sleep(2)
        return fired

    assert run_virtual(main()) == list(range(20))
