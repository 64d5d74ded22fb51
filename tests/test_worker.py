import asyncio

import pytest

from cellbench.simulators import run_virtual
from cellbench.worker import Worker


def blocking(seconds):
    asyncio.get_running_loop().block(seconds)
    return seconds


def test_a_call_ends_at_its_deadline_and_one_behind_it_never_begins():
    async def main():
        worker, begun = Worker("test"), []
        assert await worker.call(2, blocking, 1) == 1
        calls = worker.call(2, blocking, 5), worker.call(2, begun.append, True)
        errors = await asyncio.gather(*calls, return_exceptions=True)
        assert [type(error) for error in errors] == [TimeoutError, TimeoutError]
        assert asyncio.get_running_loop().time() == 3
        await asyncio.sleep(10)
        assert not begun

    run_virtual(main())


@pytest.mark.parametrize("cancel_s", [1, 2])
def test_a_cancellation_is_not_taken_for_a_time_out(cancel_s):
    async def main():
        task = asyncio.create_task(Worker("test").call(2, blocking, 5))
        await asyncio.sleep(0)
        asyncio.get_running_loop().call_at(cancel_s, task.cancel)
        with pytest.raises(asyncio.CancelledError):
            await task

    run_virtual(main())


def test_a_deadline_holds_while_a_cancelled_task_cleans_up():
    async def work():
        try:
            await asyncio.sleep(10)
        finally:
            await Worker("test").call(2, blocking, 5)

    async def main():
        task = asyncio.create_task(work())
        await asyncio.sleep(1)
        task.cancel()
        with pytest.raises(TimeoutError):
            await task

    run_virtual(main())
