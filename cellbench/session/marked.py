"""Which markers are a bench's, and the bench that a marker describes."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from cellbench.bench.config import Bench
from cellbench.bench.io.marking import channel_of, file_name
from cellbench.bench.settings import BenchFile
from cellbench.dbc import load_signal_map
from cellbench.drivers import markers
from cellbench.drivers.chambers.table import ChamberTable, builtin_chamber_table, builtin_chambers
from cellbench.drivers.locks import is_held
from cellbench.drivers.markers import Marker
from cellbench.drivers.table import CommandTable
from cellbench.errors import CellbenchError
from cellbench.session.wiring import is_virtual
from cellbench.yamlfile import Document

_DEVICES = {"load", "supply", "source", "switcher", "chamber", "sensors"}


def markers_of(bench: Bench) -> list[Marker]:
    """Those at its addresses, and those that its file left before it was edited."""
    resources = {} if is_virtual(bench) else bench.outputs.resources
    file = file_name(Path(bench.document.source))
    return [
        marker
        for marker in markers.read_all(resources)
        if marker.bench_file == file
        or any(each and markers.same_address(each, marker.resource) for each in resources.values())
    ]


def is_run_alive(marker: Marker) -> bool:
    """A run holds its folder's lock. A guard that has outlived its run does not."""
    return bool(marker.run_folder) and is_held(marker.run_folder)


def describes(bench: Bench, marker: Marker) -> bool:
    """Whether the bench still has the marked output, in the same role."""
    resource = bench.outputs.resources.get(marker.role)
    if not (resource and markers.same_address(resource, marker.resource)):
        return False
    if not marker.identity:  # the file is damaged
        return True
    instrument, was = bench.settings.instruments.get(marker.role), marker.bench.get(marker.role)
    if instrument and isinstance(was, dict) and instrument.driver != was.get("driver"):
        return False
    return marker.channel == channel_of(bench, marker.role)


def has_moved_to(bench: Bench, role: str, identity: str, marker: Marker) -> bool:
    """Whether the marked output is this one, at a new address.

    The bench must be the same too, since some models tell no serial number.
    """
    is_same_bench = marker.bench_file == file_name(Path(bench.document.source)) or (
        marker.bench.get("name") == bench.settings.name and not Path(marker.bench_file).exists()
    )
    found = role, identity, channel_of(bench, role)
    return is_same_bench and found == (marker.role, marker.identity, marker.channel)


def stored_benches(found: Iterable[Marker]) -> list[Bench]:
    """Each has only its marked devices. Another user's marker cannot choose our commands."""
    by_run: dict[tuple[str, int], list[Marker]] = {}
    for marker in found:
        if marker.is_trusted:
            by_run.setdefault((marker.run_folder, marker.guard_pid), []).append(marker)
    return [bench for group in by_run.values() if (bench := _stored_bench(group))]


def _stored_bench(group: list[Marker]) -> Bench | None:
    marker, file = group[0], Path(group[0].bench_file)
    document = Document(marker.bench | {"simulation": {}}, file)
    try:
        settings = document.validate(BenchFile)
        stored = dict(marker.tables)
        chamber = None
        if "chamber" in stored:
            chamber = ChamberTable.model_validate(stored.pop("chamber"))
        elif settings.chamber and settings.chamber.driver in builtin_chambers():
            chamber = builtin_chamber_table(settings.chamber.driver)
        tables = {role: CommandTable.model_validate(each) for role, each in stored.items()}
    except (CellbenchError, ValueError):
        return None
    bench = Bench(document, file.parent, settings, None, tables, None, {}, chamber_table=chamber)
    try:
        if settings.bms:
            signal_map = load_signal_map(
                settings.bms, document, file.parent, settings.battery.series
            )
            bench = replace(bench, signal_map=signal_map)
    except CellbenchError:  # its DBC has gone, which must not keep the power on
        bench = bench.without("bms")
    has_can_switcher = settings.switcher and settings.switcher.can
    marked = {each.role for each in group} | ({"switcher"} if has_can_switcher else set())
    return bench.without(*_DEVICES - marked)
