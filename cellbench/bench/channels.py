"""What a bench measures: every source's channels, and where each stands in a sample."""

import math
from collections.abc import Iterable

from cellbench.logs import labels
from cellbench.sample import BMS, CHAMBER, DERIVED, INSTRUMENTS, Channel, Quantity, Sample

_IN_PLACE = (Quantity.TEMPERATURE, Quantity.AUXILIARY)


class Channels:
    """Every temperature counts. A meter's other channels are auxiliary, each with its own column.

    `leaders` maps a main channel, such as the voltage, to the meter's channel that it follows.
    The main source's own reading is then auxiliary too, and `displaced` maps to that.
    """

    def __init__(self, declared: Iterable[Channel], series: int = 1) -> None:
        self._declared, self._series = list(declared), series
        self.named = [
            each
            if each.quantity in _IN_PLACE
            else each._replace(quantity=Quantity.AUXILIARY, measures=each.quantity)
            for each in self._declared
            if each.name
        ]
        self.all = [each for each in self._declared if not each.name]
        self.has_bms = any(channel.source == BMS for channel in self.all)
        self.cell_extremes = labels.MIN_CELL_VOLTAGE in self.labels(Quantity.CELL_VOLTAGE)
        self.leaders: dict[Channel, Channel] = {}
        self.displaced: dict[Channel, Channel] = {}
        self.all += self.named
        self._displace()
        self._derive_cells()
        self._derive_ambient()
        self._places = [(each, self.of(each.quantity).index(each)) for each in self.named]

    def of(self, quantity: Quantity) -> list[Channel]:
        """In the order that a sample has them."""
        return [channel for channel in self.all if channel.quantity == quantity]

    def measures(self, quantity: Quantity) -> bool:
        return bool(self.of(quantity))

    def labels(self, quantity: Quantity) -> list[str]:
        return [channel.label for channel in self.of(quantity)]

    def only(self, source: str) -> "Channels":
        return Channels((each for each in self._declared if each.source == source), self._series)

    def rival_of(self, channel: Channel) -> Channel | None:
        """Return the channel of the BMS or the instruments that measures what a meter's does."""
        rivals = [
            each
            for each in self.all
            if each.quantity == channel.measures and each.source in (BMS, INSTRUMENTS)
        ]
        if channel.cell:
            rivals = [each for each in rivals if each.label == labels.cell_voltage(channel.cell)]
        return rivals[0] if rivals else None

    def measuring(self, quantity: Quantity) -> list[Channel]:
        """Return the meters' channels whose sum is the battery's voltage or current, if any."""
        if whole := [each for each in self.named if each.measures == quantity]:
            return [max(whole, key=lambda each: each.is_primary)]
        cells = {each.cell: each for each in self.named if each.cell}
        is_a_pack = quantity == Quantity.VOLTAGE and len(cells) == self._series
        return [*cells.values()] if is_a_pack else []

    def readings(self, sample: Sample) -> list[tuple[Channel, float]]:
        """Those of the meters' channels."""
        return [(each, getattr(sample, each.quantity)[index]) for each, index in self._places]

    def _displace(self) -> None:
        for leader in self.named:
            if not (leader.is_primary and (rival := self.rival_of(leader))):
                continue
            is_one_cell = rival.quantity == Quantity.VOLTAGE and self._series == 1
            for main in [rival, *(self.of(Quantity.CELL_VOLTAGE) if is_one_cell else [])]:
                self.leaders[main] = leader
                self.displaced[main] = Channel(
                    DERIVED,
                    Quantity.AUXILIARY,
                    f"{'BMS' if self.has_bms else 'Instrument'} {main.label}",
                    math.inf,
                    measures=leader.measures,
                    cell=leader.cell,
                )
        self.all += self.displaced.values()

    def _derive_cells(self) -> None:
        by_cell = {each.cell: each for each in self.named if each.cell}
        by_cell |= {each.cell: each for each in self.named if each.cell and each.is_primary}
        is_wanted = self.measures(Quantity.VOLTAGE) and not self.measures(Quantity.CELL_VOLTAGE)
        if is_wanted and len(by_cell) == self._series:
            for cell, leader in sorted(by_cell.items()):
                self._derive(Quantity.CELL_VOLTAGE, labels.cell_voltage(cell), leader)

    def _derive_ambient(self) -> None:
        airs = [each for each in self.named if each.measures == Quantity.AMBIENT]
        leader = max(airs, key=lambda each: each.is_primary, default=None)
        if leader and (leader.is_primary or not self.measures(Quantity.AMBIENT)):
            for air in self.of(Quantity.AMBIENT):  # last, since a monitor has no chamber
                self.all.remove(air)
                self.all.append(Channel(CHAMBER, Quantity.AUXILIARY, labels.CHAMBER_TEMPERATURE))
            self._derive(Quantity.AMBIENT, labels.AMBIENT_TEMPERATURE, leader)

    def _derive(self, quantity: Quantity, label: str, leader: Channel) -> None:
        self.all.append(main := Channel(DERIVED, quantity, label))
        self.leaders[main] = leader
