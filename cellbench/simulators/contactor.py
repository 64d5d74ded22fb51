"""The pack's main contactor, between the cells and everything outside."""

from cellbench.simulators.circuit import Circuit


class Contactor:
    """It moves at once. A weld beats everything, and a forced opening beats the command."""

    def __init__(self, circuit: Circuit, closed: bool) -> None:
        self._circuit = circuit
        self._commanded = circuit.contactor_is_closed = closed
        self._faults: set[str] = set()

    def command(self, closed: bool) -> None:
        self._commanded = closed
        self._move()

    def set_fault(self, kind: str, is_in_force: bool) -> None:
        self._faults = self._faults | {kind} if is_in_force else self._faults - {kind}
        self._move()

    def _move(self) -> None:
        circuit, faults = self._circuit, self._faults
        is_welded = "contactor_welded" in faults and circuit.contactor_is_closed
        closed = is_welded or (self._commanded and "contactor_open" not in faults)
        if closed != circuit.contactor_is_closed:
            circuit.contactor_is_closed = closed
            circuit.changed()
            circuit.tell("battery", "contactor_closed" if closed else "contactor_opened")
