"""Relays between the instruments and the battery, and the two ways of commanding them."""

from collections.abc import Callable, Iterable
from functools import partial

import can

from cellbench.simulators.circuit import Circuit
from cellbench.simulators.instruments.relays import ScpiRelays
from cellbench.simulators.link import Strike
from cellbench.simulators.settings import CanSwitcherSpec, ScpiSwitcherSpec

MOVE_S = 0.02


class Relays:
    """One for each role. All start open."""

    def __init__(self, roles: Iterable[str], circuit: Circuit) -> None:
        self.roles = [role for role in roles if role in circuit.branches]
        self.hot_switches: list[float] = []
        self._circuit = circuit
        self._driven: set[str] = set()
        self._stuck: dict[str, bool] = {}
        for role in self.roles:
            circuit.branches[role].relay_is_closed = False

    @property
    def closed(self) -> set[str]:
        return {role for role in self.roles if self._circuit.branches[role].relay_is_closed}

    def command(self, closed: set[str]) -> None:
        self._circuit.catch_up()
        self._circuit.call_at(self._circuit.time_s + MOVE_S, partial(self._drive, closed))

    def stick(self, role: str, *, closed: bool) -> None:
        self._stuck[role] = closed
        self._drive(self._driven)

    def free(self, role: str) -> None:
        del self._stuck[role]
        self._drive(self._driven)

    def _drive(self, driven: set[str]) -> None:
        self._driven = driven
        wanted = {role for role in self.roles if self._stuck.get(role, role in driven)}
        for role in (*sorted(self.closed - wanted), *sorted(wanted - self.closed)):
            self._move(role)

    def _move(self, role: str) -> None:
        circuit, branch = self._circuit, self._circuit.branches[role]
        before_a = branch.instrument.current_a
        branch.relay_is_closed = not branch.relay_is_closed
        circuit.changed()
        circuit.tell(role, "relay_closed" if branch.relay_is_closed else "relay_opened")
        if abs(before_a) + abs(branch.instrument.current_a) > circuit.negligible_a:
            self.hot_switches.append(circuit.time_s)
            circuit.tell(role, "hot_switch")
        if branch.relay_is_closed and len(self.closed) > 1:
            circuit.note_overlap("switcher")


def scpi_switcher(spec: ScpiSwitcherSpec, relays: Relays) -> ScpiRelays:
    """Return a unit that reports what it drives, not where the contacts are."""

    def command() -> None:
        relays.command({role for role, number in spec.channels.items() if number in unit.closed})

    unit = ScpiRelays(spec.channels.values(), command)
    return unit


class CanSwitcher:
    """Its feedback comes once the relays have moved, and tells where the contacts are."""

    FAULTS = ("deaf", "mute")

    def __init__(
        self,
        spec: CanSwitcherSpec,
        relays: Relays,
        circuit: Circuit,
        send: Callable[[can.Message], None],
    ) -> None:
        self.strikes: dict[str, Strike] = {}
        self._spec, self._relays, self._circuit, self._send = spec, relays, circuit, send
        self._positions = {bytes(data): position for position, data in spec.data.items()}

    def receive(self, frame: can.Message) -> None:
        spec, circuit = self._spec, self._circuit
        if (frame.arbitration_id, frame.is_extended_id) != (spec.frame_id, spec.extended):
            return
        position = self._positions.get(bytes(frame.data))
        if position is None or frame.is_error_frame or frame.is_remote_frame:
            return
        with circuit.lock:
            circuit.catch_up()
            if strike := self.strikes.get("deaf"):
                strike.spend()
                return
            self._relays.command({position} - {"open"})
            circuit.call_at(circuit.time_s + MOVE_S, partial(self._answer, position))

    def _answer(self, asked: str) -> None:
        spec, closed = self._spec, self._relays.closed
        if spec.feedback_id is None:
            return
        if strike := self.strikes.get("mute"):
            strike.spend()
            return
        # No data stands for two closed relays, so it names the one that should be open.
        data = spec.data[min(closed - {asked} or closed or {"open"})]
        self._send(
            can.Message(arbitration_id=spec.feedback_id, is_extended_id=spec.extended, data=data)
        )
