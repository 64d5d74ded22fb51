"""A run's markers: written before any power, and removed when off is confirmed."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path

from cellbench.bench.config import Bench
from cellbench.codes import Code
from cellbench.drivers import markers
from cellbench.drivers.guard import Guard
from cellbench.drivers.markers import Marker
from cellbench.drivers.zero_current import Shutdown
from cellbench.errors import DeviceError
from cellbench.worker import Worker

_DISK_DEADLINE_S = 10.0


def channel_of(bench: Bench, role: str) -> int:
    if role == "chamber" and bench.settings.chamber:
        return bench.settings.chamber.loop
    instrument = bench.settings.instruments.get(role)
    return instrument.channel if instrument else 1


def file_name(path: Path) -> str:
    """How a marker names a bench file."""
    return str(path.parent.resolve() / path.name)


class Marking:
    """Only a bench with a guard has real outputs. Without one, this does nothing."""

    def __init__(self, bench: Bench, guard: Guard | None) -> None:
        self._bench = bench
        self._guard = guard
        self._run_folder = ""
        self._worker = Worker("markers")
        resources = bench.outputs.resources if guard else {}
        self.names = {
            role: markers.marker_name(resource, channel_of(bench, role))
            for role, resource in resources.items()
        }

    async def earlier(self) -> list[Marker]:
        """Those of a run whose outputs were never confirmed off."""
        found: list[Marker] = []
        names = [name for role, name in self.names.items() if role != "chamber"]
        await self._on_disk(lambda: found.extend(markers.named(names)))
        return found

    async def mark(
        self, identities: dict[str, str], folder: Path | None = None, bms_offset_a: float = 0.0
    ) -> None:
        if not (guard := self._guard):
            return
        bench = self._bench
        self._run_folder = os.path.realpath(folder) if folder else self._run_folder  # noqa: ASYNC240
        for role, identity in identities.items():
            marker = Marker(
                role=role,
                resource=bench.outputs.resources[role],
                channel=channel_of(bench, role),
                identity=identity,
                guard_pid=guard.pid,
                run_folder=self._run_folder,
                bench_file=file_name(bench.file),
                bench=bench.as_json(),
                tables={
                    each: table.model_dump(mode="json", exclude_unset=True)
                    for each, table in {**bench.tables, "chamber": bench.chamber_table}.items()
                    if table
                },
                bms_offset_a=bms_offset_a,
            )
            try:
                await self._worker.call(_DISK_DEADLINE_S, markers.write, marker)
            except TimeoutError:
                cause = f"the disk with {markers.folders()[0]} does not answer"
                raise DeviceError(cause, "Check it.", code=Code.MARKER_FAILED) from None

    async def settle(self, shutdown: Shutdown) -> None:
        await self._on_disk(
            lambda: markers.settle({role: self._ours(role) for role in self.names}, shutdown)
        )

    async def unmark(self, role: str) -> None:
        await self._on_disk(lambda: markers.remove(self._ours(role)))

    def close(self) -> None:
        self._worker.shutdown()

    def _ours(self, role: str) -> list[Marker]:
        """Once the guard is lost, so are the locks, and a marker may be a later run's."""
        assert self._guard
        found = markers.named([self.names[role]])
        return [m for m in found if not self._guard.is_lost or m.guard_pid == self._guard.pid]

    async def _on_disk(self, work: Callable[[], object]) -> None:
        if self._guard:
            with contextlib.suppress(TimeoutError):
                await self._worker.call(_DISK_DEADLINE_S, work)
