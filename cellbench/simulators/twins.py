"""Builds the simulated instruments that a bench file names."""

from collections.abc import Sequence

from cellbench.errors import InputError, suggest
from cellbench.simulators.circuit import Branch
from cellbench.simulators.instruments import FAMILIES
from cellbench.simulators.instruments.instrument import Instrument, Rig
from cellbench.simulators.instruments.load import Load
from cellbench.simulators.settings import InstrumentSpec, SettingError, SimulationSettings

_MODELS = ("simulation", "instrument_models")


class _NoBattery:
    def catch_up(self) -> None:
        """Nothing is wired to it."""

    changed = catch_up

    def voltage_v(self, instrument: Instrument) -> float:
        return 0.0


class Twins:
    def __init__(
        self,
        specs: Sequence[InstrumentSpec],
        settings: SimulationSettings,
        full_v: float,
        capacity_ah: float,
    ) -> None:
        self._specs: dict[str, InstrumentSpec] = {spec.role: spec for spec in specs}
        self._settings = settings
        self._rig = Rig(full_v, capacity_ah)
        for role in settings.instrument_models.keys() - self._specs.keys():
            raise SettingError((*_MODELS, role), f"the bench has no {role}", "Remove its model.")

    def branches(self) -> list[Branch]:
        settings = self._settings
        return [
            Branch(
                role,
                self._build(role),
                _either(settings.lead_resistance_ohm, spec.lead_resistance_ohm),
                _either(settings.diode_drop_v, spec.diode_drop_v) if role == "supply" else 0.0,
                settings.sense_leads
                if "sense_leads" in settings.model_fields_set
                else spec.has_sense_leads,
            )
            for role, spec in self._specs.items()
        ]

    def stranger(self, role: str) -> Instrument:
        """Return a unit of the same model, with another serial number and no battery."""
        instrument = self._build(role)
        serial = instrument.serial_number
        instrument.serial_number = serial[:-1] + ("8" if serial.endswith("9") else "9")
        instrument.wiring = _NoBattery()
        return instrument

    def _build(self, role: str) -> Instrument:
        spec = self._specs[role]
        if spec.driver not in FAMILIES:
            cause = f"'{spec.driver}' has no simulator"
            raise SettingError((role, "driver"), cause, suggest(spec.driver, FAMILIES))
        model = self._settings.instrument_models.get(spec.role)
        rig = self._rig._replace(channel=spec.channel, model=model)
        try:
            instrument = FAMILIES[spec.driver](rig)
        except InputError as error:
            raise SettingError((*_MODELS, role), error.cause, error.remedy) from None
        if spec.von_latch_off and isinstance(instrument, Load):
            instrument.von_latches = False
        if spec.has_own_table:
            instrument.leave_special_functions()
        if spec.serial_number:
            instrument.serial_number = spec.serial_number
        return instrument


def _either(override: float | None, declared: float) -> float:
    return declared if override is None else override
