import asyncio

import pytest
import pyvisa
from pyvisa.errors import VisaIOError

from cellbench.errors import InputError
from cellbench.simulators import run_virtual
from tests.simulators.rigs import LOAD, SUPPLY, Console, console, make_bench


def test_a_query_takes_its_latency_and_silence_takes_the_timeout():
    async def main():
        loop, load = asyncio.get_running_loop(), console(LOAD)
        assert await loop.run_in_executor(None, load.resource.query, "INP?") == "0"
        answered_s = loop.time()
        load.instrument.answers = False
        with pytest.raises(VisaIOError, match="TMO"):
            await loop.run_in_executor(None, load.resource.query, "INP?")
        return answered_s, loop.time()

    assert run_virtual(main()) == pytest.approx((0.003, 1.003))


def test_a_late_reply_survives_clear_and_answers_the_next_query():
    load = console(LOAD)
    load.instrument.latency_s = 1.5
    with pytest.raises(VisaIOError):
        load.ask("FUNC?")
    load.resource.clear()
    assert load.ask("INP?") == "CR"


def test_without_a_read_terminator_only_a_counted_read_ends():
    load = console(LOAD)
    load.resource.read_termination = None
    load.send("FUNC?")
    assert (load.resource.read_bytes(2), load.resource.read_bytes(1)) == (b"CR", b"\n")
    with pytest.raises(VisaIOError, match="TMO"):
        load.ask("FUNC?")


@pytest.mark.parametrize("resource", ["ASRL/dev/ttyUSB0::INSTR", "USB::0x1AB1::0x0E11::X::INSTR"])
def test_any_kind_of_resource_is_answered_and_no_other(resource):
    load = console(LOAD._replace(resource=resource))
    assert load.ask("*IDN?").startswith("RIGOL")
    with pytest.raises(VisaIOError, match="NFOUND"):
        pyvisa.ResourceManager(load.bench.visa_library).open_resource(LOAD.resource)


def test_a_real_loop_and_real_threads_work_too():
    async def main():
        bench = make_bench(LOAD)
        async with bench.running():
            load = Console(bench, LOAD)
            await asyncio.to_thread(load.send, "*RST", "CURR 2", "INP ON")
            return await asyncio.to_thread(load.number, "MEAS:CURR?"), bench.battery.soc

    current_a, soc = asyncio.run(main())
    assert current_a == 2
    assert 0.9 < soc < 1


@pytest.mark.parametrize(
    ("specs", "words"),
    [
        ([LOAD._replace(driver="rigol-dl300")], "Did you mean 'rigol-dl3000'"),
        ([LOAD._replace(resource="nonsense")], "not a VISA resource"),
        ([LOAD, SUPPLY._replace(resource=LOAD.resource)], "two instruments"),
    ],
)
def test_a_bench_that_cannot_be_wired_is_refused(specs, words):
    with pytest.raises(InputError, match=words):
        make_bench(*specs)
