"""Gather the chosen signals into the messages and multiplexer pages that carry them."""

from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

from cantools.database import Message, Signal

from cellbench.dbc.bits import BitField, Crc8
from cellbench.dbc.conversion import named_placeholders
from cellbench.dbc.reading import Reading
from cellbench.dbc.selection import Choice
from cellbench.dbc.settings import CrcSettings
from cellbench.dbc.signal_map import MessageLayout, Page


class Mapped(NamedTuple):
    slot: int
    choice: Choice
    reading: Reading


def lay_out(
    mapped: list[Mapped], counters: list[Choice], crcs: list[Choice], crc: CrcSettings | None
) -> tuple[MessageLayout, ...]:
    by_id: dict[tuple[int, bool], list[Mapped]] = defaultdict(list)
    for item in mapped:
        message = item.choice.message
        group = by_id[message.frame_id, message.is_extended_frame]
        if group and group[0].choice.message is not message:
            raise item.choice.error(
                f"and '{group[0].choice.name}' are in two messages with one ID",
                "Delete the wrong message from the DBC.",
            )
        group.append(item)
    return tuple(_message_layout(group, counters, crcs, crc) for group in by_id.values())


def _message_layout(
    mapped: list[Mapped], counters: list[Choice], crcs: list[Choice], crc: CrcSettings | None
) -> MessageLayout:
    message = mapped[0].choice.message
    multiplexer = _multiplexer(mapped)
    counter, checksum = _guard(message, counters, "counter"), _guard(message, crcs, "CRC")
    return MessageLayout(
        frame_id=message.frame_id,
        is_extended=message.is_extended_frame,
        is_fd=message.is_fd or message.length > 8,
        length=message.length,
        cycle_s=_cycle_s(message),
        multiplexer=multiplexer.field() if multiplexer else None,
        pages=_pages(mapped, multiplexer),
        counter=counter.field() if counter else None,
        crc=_crc(checksum, crc) if checksum and crc else None,
    )


def _cycle_s(message: Message) -> float | None:
    # cantools passes the attribute on as the DBC declares it, which may be as text.
    cycle_ms = str(message.cycle_time).partition(".")[0]
    return int(cycle_ms) / 1000 if cycle_ms.isdecimal() and len(cycle_ms) < 10 else None


def _multiplexer(mapped: list[Mapped]) -> Choice | None:
    """Return the one top-level multiplexer that the mapped signals depend on, if any."""
    first = mapped[0].choice
    tops = {s.name: s for s in first.message.signals if s.is_multiplexer and not s.multiplexer_ids}
    name = None
    for _, choice, _ in mapped:
        if choice.signal.multiplexer_ids:
            name = name or choice.signal.multiplexer_signal
            if name not in tops or name != choice.signal.multiplexer_signal:
                problem = "depends on a nested, second or missing multiplexer"
                raise choice.error(problem, "Choose signals under one multiplexer per message.")
    return first._replace(signal=tops[name]) if name else None


def _pages(mapped: list[Mapped], multiplexer: Choice | None) -> dict[float, Page]:
    message = mapped[0].choice.message
    readings: dict[Signal, list[tuple[int, Reading]]] = defaultdict(list)
    for slot, choice, reading in mapped:
        readings[choice.signal].append((slot, reading))
    common = [signal for signal in message.signals if not signal.multiplexer_ids]
    paged: dict[int, list[Signal]] = defaultdict(list)
    for signal in message.signals:
        if multiplexer and signal.multiplexer_signal == multiplexer.signal.name:
            for value in signal.multiplexer_ids or ():
                paged[value].append(signal)
    pages: dict[float, Page] = {}
    for value, own in sorted(paged.items()) or [(0, [])]:
        word = _blank_word(common + own, message.length)
        pages[value] = Page(
            readings=tuple(item for signal in common + own for item in readings[signal]),
            blank_word=multiplexer.field().write(word, value) if multiplexer else word,
        )
    return pages


def _blank_word(signals: list[Signal], frame_bytes: int) -> int:
    word = 0
    for signal in signals:
        with suppress(ValueError, OverflowError):  # a flaw in a signal that nobody asked for
            field = BitField(signal, frame_bytes)
            # In a short signal, a name such as "Error" is a state to avoid sending.
            unavailable = named_placeholders(signal, field) if signal.length >= 8 else set()
            word = field.write(word, max(unavailable, default=signal.raw_initial or 0))
    return word


def _guard(message: Message, choices: list[Choice], kind: str) -> Choice | None:
    own = [choice for choice in choices if choice.message is message]
    if len(own) > 1:
        raise own[1].error(f"is a second {kind} beside '{own[0].name}'", "Name one per message.")
    if own and (own[0].signal.multiplexer_ids or own[0].signal.is_float):
        remedy = "Choose a whole number that is in every frame of its message."
        raise own[0].error(f"cannot serve as a {kind}", remedy)
    return own[0] if own else None


def _crc(choice: Choice, settings: CrcSettings) -> Crc8:
    mask = choice.field().mask
    byte = (mask.bit_length() - 1) // 8
    if mask != 0xFF << 8 * byte:
        raise choice.error("is not one whole byte", "Only a CRC-8 can be checked; leave it out.")
    return Crc8(byte, settings.polynomial, settings.initial, settings.final_xor)
