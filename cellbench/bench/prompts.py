"""Puts a profile's questions to the operator, with the outputs off, and takes the answers."""

import asyncio
import math
from collections.abc import Awaitable, Callable

from cellbench.bench.config import Bench
from cellbench.bench.io.devices import Devices
from cellbench.bench.recording.battery_check import LeftBattery, voltage_change
from cellbench.bench.recording.recorder import Recorder
from cellbench.bench.safety import TripError
from cellbench.codes import Code
from cellbench.logs import labels
from cellbench.profiles import Sequencer
from cellbench.runfolder.description import Prompt
from cellbench.sample import Sample

_POLL_S = 0.1
_ZERO_CURRENT_WAIT_S = 30.0
_FILTER_SETTLING = 5  # time constants


class Prompts:
    """Each has a number that the run uses once, and only an answer with that number counts.

    A pause, an interruption or the run's end withdraws it. It is then asked under a new number.
    """

    def __init__(
        self, bench: Bench, devices: Devices, sequencer: Sequencer, recorder: Recorder
    ) -> None:
        self.is_due = asyncio.Event()
        self._bench = bench
        self._devices = devices
        self._sequencer = sequencer
        self._recorder = recorder
        self._left: LeftBattery | None = None
        self._is_closed = asyncio.Event()

    def withdraw(self) -> None:
        self._recorder.prompt = None
        self._is_closed.set()

    async def keep_asking(
        self,
        next_sample: Callable[[], Awaitable[Sample]],
        attend: Callable[[], Awaitable[None]],
        answer: Callable[[int, str], None],
    ) -> None:
        """`attend` saves, shows the status, and takes other processes' requests."""
        hardware, recorder = self._devices.hardware, self._recorder
        while True:
            await self.is_due.wait()
            await self._until_no_current(next_sample)
            self.is_due.clear()
            if not (text := self._sequencer.prompt):
                continue
            prompt = self._open(text)
            if hardware.answer_after_s is not None:
                await asyncio.sleep(hardware.answer_after_s)
                answer(prompt.number, "the simulator")
            while hardware.stand_still and recorder.prompt:
                await attend()
                await hardware.stand_still(_POLL_S)
            await self._is_closed.wait()

    def take_answer(self, number: int, source: str, sample: Sample) -> None:
        """Raise TripError if the battery is no longer the one that the run has been testing."""
        recorder, sequencer, left = self._recorder, self._sequencer, self._left
        if not (recorder.prompt and recorder.prompt.number == number and left):
            return
        self.withdraw()
        text = f"prompt {number} was answered from {source}"
        recorder.event("answer", text, prompt=number, source=source)
        gap_s = sample.time_s - left.last_row[labels.TIME]
        if math.isnan(sample.voltage_v + left.last_row[labels.VOLTAGE]):
            recorder.warn("nothing sees the battery while the output is off, so it is not checked")
        elif change := voltage_change(left, self._bench, sample, gap_s):
            cause = f"the battery has changed during prompt {number}: {change}"
            raise TripError(Code.BATTERY_CHANGED, f"{cause}. Start a new run for another battery")
        if sequencer.chamber_c is not None:
            self._devices.hardware.set_by_hand(sequencer.chamber_c)
        sequencer.answer(self._devices.clock())

    async def _until_no_current(self, next_sample: Callable[[], Awaitable[Sample]]) -> None:
        """An output that reads back as off can have failed short."""
        devices, off_count = self._devices, 0
        give_up_s = devices.clock() + _ZERO_CURRENT_WAIT_S + _FILTER_SETTLING * self._bench.filter_s
        while off_count < 2:  # the first may have been measured before the switch
            sample = await next_sample()
            is_zero = abs(sample.current_a) <= devices.tolerances.current_a(0.0)
            if not self._sequencer.prompt:
                return
            off_count = off_count + 1 if devices.power.is_off and is_zero else 0
            if not off_count and devices.clock() > give_up_s:
                cause = f"{sample.current_a:+.3f} A flows with the outputs off"
                raise TripError(Code.CURRENT_MISMATCH, f"{cause}, so the operator was not called")

    def _open(self, text: str) -> Prompt:
        recorder = self._recorder
        self._is_closed.clear()
        recorder.prompt_count += 1
        recorder.prompt = prompt = Prompt(recorder.prompt_count, text)
        self._left = recorder.battery_as_left()
        recorder.event("prompt", text, prompt=prompt.number, step=self._sequencer.step.count)
        return prompt
