"""The service's benches, and all that a client can ask of them, whatever it speaks."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from cellbench.bench.config import Bench
from cellbench.bench.estimation.live import LiveEstimates, check_estimation
from cellbench.bench.monitor import check_can_monitor
from cellbench.bench.preflight import plan_on
from cellbench.bench.preview import Preview
from cellbench.bench.recording.resume import read_saved_run
from cellbench.codes import Code
from cellbench.drivers import markers
from cellbench.drivers.locks import is_held, resource_key
from cellbench.errors import CellbenchError, InputError, suggest
from cellbench.service.errors import (
    ConflictError,
    ForbiddenError,
    NotFoundError,
    RefusedError,
    UnavailableError,
)
from cellbench.service.hub import Hub
from cellbench.service.profile_catalogue import Catalogue, choice_in, estimation_in
from cellbench.service.runs.archive import Archive
from cellbench.service.workers.child import call_apart
from cellbench.service.workers.recovery import News, Recovery
from cellbench.service.workers.station import Station
from cellbench.session.marked import markers_of, stored_benches
from cellbench.session.start import RunRequest
from cellbench.session.wiring import check_addresses, is_virtual

_T = TypeVar("_T")

_CHECK_S = 60.0
_COMPILE_S = 300.0
_USUAL_SHUTDOWN_S = 2.0


class Benches:
    """`speed` is how many times faster than the wall clock the simulated ones run."""

    def __init__(
        self, benches: Sequence[Bench], archive: Archive, catalogue: Catalogue, speed: float = 1.0
    ) -> None:
        _check_together(benches)
        self.hub = Hub()
        self.archive = archive
        self.catalogue = catalogue
        self.local = {
            bench.settings.name: Station(bench, self.hub, self.warm_up) for bench in benches
        }
        self.unserved: dict[str, Recovery] = {}  # marked benches, by their files
        self._speed = speed
        self._is_closing = False
        self._warming: asyncio.Task[None] | None = None

    def begin_recovery(self, say: Callable[[str], None]) -> None:
        """Switch off every marked bench that no live run holds, served or not."""

        def tell(name: str, news: News) -> None:
            for text, _ in news:
                say(f"{name}, which is not served: {text}.")

        served = [each for station in self.local.values() for each in markers_of(station.bench)]
        others = [each for each in markers.read_all() if each not in served]
        for number, bench in enumerate(stored_benches(others)):
            name = str(bench.document.source)
            name += f" ({number})" if name in self.unserved else ""
            self.unserved[name] = Recovery(bench, partial(tell, name), is_served=False)
            self.unserved[name].begin()
        for marker in others:
            if not marker.is_trusted and not is_held(resource_key(marker.resource)):
                say(
                    f"DANGER: another user's run may have left the {marker.role} at "
                    f"{marker.resource} on. Use 'cellbench off --bench {marker.bench_file}'."
                )
        for station in self.local.values():
            station.begin_recovery()

    def warm_up(self) -> asyncio.Task[None]:
        """Compile the estimators once, into numba's cache, and not in every run at once."""

        async def compile_apart() -> None:
            benches = [station.bench for station in self.local.values()]
            with contextlib.suppress(CellbenchError, TimeoutError):  # a run then tries for itself
                await call_apart(_COMPILE_S, _compile_estimators, benches, is_urgent=True)

        self._warming = self._warming or asyncio.create_task(compile_apart())
        return self._warming

    def known(self, name: str) -> str:
        """It may be another computer's."""
        if name not in self.hub:
            raise NotFoundError(f"there is no bench '{name:.100}'", suggest(name, self.hub.names()))
        return name

    async def check(self, name: str, body: Any) -> Preview:
        bench, choice = self._station(name).bench, choice_in(body)
        await _checked_estimation(bench, body)
        return await _checked(self.catalogue.preview, bench, choice)

    async def start(self, name: str, body: Any) -> None:
        """Return once the profile is accepted. What the devices refuse shows in the state."""
        station = self._station(name)
        choice = choice_in(body)

        async def prepare() -> RunRequest:
            estimation = await _checked_estimation(station.bench, body)
            profile = await _checked(self.catalogue.runnable, station.bench, choice)
            title = f"{name[:20]} {profile.name}"
            folder = await asyncio.to_thread(self.archive.new_folder, title)
            return RunRequest(station.bench, profile, folder, *estimation, self._speed)

        await self._begin(station, prepare)

    async def resume(self, name: str, body: Any) -> None:
        """On the bench as it is served, so that an old record brings back no old limits."""
        station = self._station(name)
        if not (isinstance(body, dict) and body.keys() == {"run"} and isinstance(body["run"], str)):
            raise RefusedError("the request names no run", 'Send {"run": ID} and nothing else.')

        async def prepare() -> RunRequest:
            folder = await asyncio.to_thread(self.archive.folder, body["run"])
            return await _checked(_resuming, station.bench, folder, self._speed)

        await self._begin(station, prepare)

    async def monitor(self, name: str, body: Any = None) -> None:
        """Record the BMS and the sensors, and touch no instrument."""
        station = self._station(name)
        check_can_monitor(station.bench)
        # The frames that a monitor sends may close the contactor.
        if station.unknown_outputs and not station.recovery.is_in_use:
            cause = f"an output of '{name}' may still be on"
            raise ConflictError(cause, "Reconnect it, so that it can be read back as off.")

        async def prepare() -> RunRequest:
            estimation = await _checked_estimation(station.bench, body, needs_model=False)
            folder = await asyncio.to_thread(self.archive.new_folder, f"monitor {name[:20]}")
            return RunRequest(station.bench, None, folder, *estimation, self._speed)

        await self._begin(station, prepare)

    async def stop(self, name: str, reason: str = "stopped by the operator") -> None:
        """Waits a moment for the shutdown, so that the next state is usually its result."""
        station = self._station(name)
        station.stop(reason)
        await station.wait_until_idle(_USUAL_SHUTDOWN_S)

    def set_paused(self, name: str, paused: bool) -> None:
        self._station(name).set_paused(paused)

    def answer(self, name: str, body: Any) -> None:
        station, given = self._station(name), body if isinstance(body, dict) else {}
        if {key: type(value) for key, value in given.items()} != {"run": str, "prompt": int}:
            remedy = 'Send {"run": RUN, "prompt": NUMBER}, both from the bench\'s state.'
            raise RefusedError("the answer does not name its run and its prompt", remedy)
        station.answer(given["run"], given["prompt"])

    async def close(self, reason: str) -> None:
        """Stop every run, and wait until each has said what became of its outputs."""
        self._is_closing = True
        for station in self.local.values():
            station.close(reason)
        for station in self.local.values():
            await station.wait_until_idle()
        recoveries = [station.recovery for station in self.local.values()]
        await asyncio.gather(*(each.finish() for each in (*recoveries, *self.unserved.values())))
        if self._warming:
            self._warming.cancel()

    async def _begin(self, station: Station, prepare: Callable[[], Awaitable[RunRequest]]) -> None:
        if self._is_closing:
            raise UnavailableError("the service is shutting down", "Start it again.")
        await station.start(prepare)

    def _station(self, name: str) -> Station:
        if self.known(name) not in self.local:
            cause = f"'{name}' belongs to another computer, and can only be watched from here"
            raise ForbiddenError(cause, "Use that computer's own service.")
        return self.local[name]


async def _checked(function: Callable[..., _T], *arguments: object) -> _T:
    try:
        return await call_apart(_CHECK_S, function, *arguments)
    except TimeoutError:
        cause = f"the profile was not checked within {_CHECK_S:g} s"
        raise InputError(cause, "Simplify it, or try when the computer is less busy.") from None


async def _checked_estimation(
    bench: Bench, body: Any, needs_model: bool = True
) -> tuple[tuple[str, ...], float | None]:
    names, initial_soc = estimation_in(body)
    if names or initial_soc is not None:
        await _checked(check_estimation, bench, names, initial_soc, needs_model)
    return names, initial_soc


def _compile_estimators(benches: list[Bench]) -> None:
    for bench in benches:
        LiveEstimates(bench, (), None)


def _resuming(served: Bench, folder: Path, speed: float) -> RunRequest:
    saved_run = read_saved_run(folder)
    was = saved_run.description.bench.get("name"), saved_run.description.simulated
    if was != (served.settings.name, is_virtual(served)):
        raise ConflictError(
            "that run was made on another bench", "Resume it on its own.", code=Code.BENCH_CHANGED
        )
    bench, profile = saved_run.bench(served.document, keeps_copies=True), saved_run.profile
    plan_on(bench, profile)
    return RunRequest(bench, profile, folder, speed=speed, resumes=True)


def _check_together(benches: Sequence[Bench]) -> None:
    owners: dict[tuple[str, str], Bench] = {}
    for bench in benches:
        if bench.tables or not bench.channels.all:  # a BMS or meters alone can still be monitored
            _ = bench.limits  # raises if there are none
        check_addresses(bench)
        if bench.settings.name in (".", ".."):
            raise bench.document.error(("name",), "no URL can hold this name", "Choose another.")
        for section, key in _claims(bench):
            kind = section if section in ("name", "bms") else "address"
            if (owner := owners.setdefault((kind, key), bench)) is not bench:
                what = f"name, '{key}'," if kind == "name" else section
                cause = f"the {what} is also that of {owner.document.source}"
                raise bench.document.error(
                    bench.keys_of(section), cause, "Give each bench its own."
                )


def _claims(bench: Bench) -> Iterator[tuple[str, str]]:
    """What no other bench may have too, by the section that names it."""
    yield "name", bench.settings.name
    if not is_virtual(bench):
        for role, resource in bench.resources.items():
            yield role, resource_key(resource)
        if bms := bench.settings.bms:  # the same signals on the same bus are the same battery
            dbc_folder = bench.folder.absolute() if bms.dbc else ""
            yield "bms", f"{bms.model_dump_json()} {dbc_folder}"
