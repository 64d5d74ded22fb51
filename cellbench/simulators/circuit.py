"""The wires between the battery and the instruments: finds the current, and moves time on."""

import threading
from collections.abc import Iterable

from cellbench.simulators.battery import Battery
from cellbench.simulators.clock import Clock
from cellbench.simulators.instruments.instrument import Instrument
from cellbench.simulators.settings import SimulationSettings

_LONGEST_STEP_S = 0.1 + 1e-6
_MOST_ROUNDS = 100
# Keeps the current finite where a model has no series resistance.
_LEAST_RESISTANCE_OHM = 1e-6


class Circuit:
    """Every instrument hangs across the battery, on a pair of leads of its own."""

    def __init__(
        self,
        battery: Battery,
        instruments: Iterable[Instrument],
        settings: SimulationSettings,
        clock: Clock,
    ) -> None:
        self.battery = battery
        self.overlaps: list[float] = []
        """The times at which a second instrument came on."""
        # In real time, worker threads reach the instruments while the loop reads the battery.
        self.lock = threading.RLock()
        self._instruments = list(instruments)
        self._lead_ohm = settings.lead_resistance_ohm
        self._sense_leads = settings.sense_leads
        self._clock = clock
        self._time_s = 0.0
        self._on: list[Instrument] = []
        for instrument in self._instruments:
            instrument.wiring = self

    def catch_up(self) -> None:
        """Bring everything to the clock's time, stopping at each instrument's deadline."""
        with self.lock:
            now_s = self._clock.now_s()
            while self._time_s < now_s:
                end_s, due = now_s, None
                if self._on and now_s - self._time_s > _LONGEST_STEP_S:
                    end_s = self._time_s + 0.1
                for instrument in self._instruments:
                    if instrument.deadline_s <= end_s:
                        end_s, due = max(instrument.deadline_s, self._time_s), instrument
                self._step(end_s - self._time_s)
                self._time_s = end_s
                if due:
                    due.expire()

    def changed(self) -> None:
        """Take up an instrument's new settings."""
        on = [instrument for instrument in self._instruments if instrument.on]
        if len(on) > 1 and len(on) > len(self._on):
            self.overlaps.append(self._time_s)
        for instrument in self._on:
            instrument.current_a = 0.0
        self._on = on
        self._settle()

    def voltage_v(self, instrument: Instrument) -> float:
        """Return the voltage where the instrument senses it."""
        return self.battery.voltage_v + self._sensed_lead_ohm(instrument) * instrument.current_a

    def _sensed_lead_ohm(self, instrument: Instrument) -> float:
        return 0.0 if self._sense_leads and instrument.senses_remotely else self._lead_ohm

    def _step(self, seconds: float) -> None:
        battery = self.battery
        if not self._on:
            battery.step(seconds)
            return
        for instrument in self._on:
            if instrument.regulation != "CC":
                # Aim at the end of the step: aiming at its start oscillates with a fast RC pair.
                battery.current_a = self._solve(*battery.response(seconds))
                break
        battery.step(seconds)
        self._settle()

    def _settle(self) -> None:
        battery = self.battery
        for _ in range(_MOST_ROUNDS):
            before_a = battery.current_a
            battery.current_a = self._solve(battery.emf_v, battery.resistance_ohm)
            if abs(battery.current_a - before_a) < battery.model.capacity_ah / 1000:
                break
            battery.step(0.0)  # the model's resistance may depend on the current
        for instrument in self._on:
            instrument.protect(self.voltage_v(instrument))
            if not instrument.on:
                self.changed()
                return

    def _solve(self, emf_v: float, resistance_ohm: float) -> float:
        """Let each instrument regulate against the battery and the others, until none moves."""
        resistance_ohm = max(resistance_ohm, _LEAST_RESISTANCE_OHM)
        total_a = 0.0
        for instrument in self._on:
            total_a += instrument.current_a
        for _ in range(_MOST_ROUNDS):
            moved_a = 0.0
            for instrument in self._on:
                others_a = total_a - instrument.current_a if len(self._on) > 1 else 0.0
                seen_v = emf_v + resistance_ohm * others_a
                current_a = instrument.regulate(
                    seen_v, resistance_ohm + self._sensed_lead_ohm(instrument)
                )
                # Whatever it senses, no instrument pulls its own terminals below zero.
                short_circuit_a = -max(seen_v, 0.0) / (resistance_ohm + self._lead_ohm)
                if current_a < short_circuit_a:
                    current_a, instrument.regulation = short_circuit_a, "UR"
                moved_a += abs(current_a - instrument.current_a)
                instrument.current_a = current_a
                total_a = others_a + current_a
            if len(self._on) < 2 or moved_a < 1e-9:
                break
        return total_a
