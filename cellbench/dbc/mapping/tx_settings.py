"""Turn `bms.send` into the frames that we send."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from cantools.database import Message

from cellbench.dbc.codec.addressing import STANDARD_BITS
from cellbench.dbc.codec.bits import BitField
from cellbench.dbc.codec.signal_map import MessageLayout
from cellbench.dbc.codec.tx_frames import Outgoing, Payload
from cellbench.dbc.files.database import Catalogue
from cellbench.dbc.mapping import framing
from cellbench.dbc.mapping.conversion import AMPERES, FRACTION, VOLTS, make_reading
from cellbench.dbc.mapping.selection import (
    MAX_FRAME_BYTES,
    SignalChoice,
    find_messages,
    item_keys,
    plain,
)
from cellbench.dbc.mapping.values import raw_values
from cellbench.dbc.settings import MIN_PERIOD_S, SendSettings, SentSignal
from cellbench.errors import suggest
from cellbench.yamlfile import Document, Keys

MAX_FRAMES_PER_S = 500
_FRAME_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)
_LIVE = {
    "current": ("current_a", AMPERES),
    "voltage": ("voltage_v", VOLTS),
    "soc": ("soc", FRACTION),
}


def plan_outgoing(
    catalogue: Catalogue,
    entries: list[SendSettings],
    document: Document,
    incoming: Sequence[MessageLayout],
    sources: Mapping[Message, int | str],
    has_data_bitrate: bool,
) -> list[Outgoing]:
    planned: list[Outgoing] = []
    for index, entry in enumerate(entries):
        keys = item_keys(document, ("bms", "send"), index)
        switches = has_data_bitrate
        if entry.message is None:
            outgoing = _raw(entry, document, keys)
        else:
            message = _one_message(catalogue, entry.message, document, (*keys, "message"))
            outgoing = _Composer(message, document, keys).outgoing(entry, sources)
            switches = _switches_bitrate(message, switches)
        if entry.bitrate_switch is not None:
            switches = entry.bitrate_switch
        is_fd = outgoing.is_fd or bool(entry.bitrate_switch)
        outgoing = replace(outgoing, is_fd=is_fd, bitrate_switch=is_fd and switches)
        for layout in incoming:
            if layout.address.takes(outgoing.frame_id, outgoing.is_extended):
                cause = f"{outgoing.name} has the ID of {layout.name}, which 'signals' reads"
                remedy = "The bench must not take its own frames for the BMS's: remove one of them."
                raise document.error(keys, cause, remedy)
        planned.append(outgoing)
        if (rate := sum(1 / each.period_s for each in planned)) > MAX_FRAMES_PER_S:
            cause = f"'bms.send' comes to {rate:.0f} frames/s; the limit is {MAX_FRAMES_PER_S}"
            raise document.error(keys, cause, "Send fewer frames, or lengthen 'period_s'.")
    return planned


def _switches_bitrate(message: Message, otherwise: bool) -> bool:
    definition = message.dbc.attribute_definitions.get("CANFD_BRS") if message.dbc else None
    if not (message.dbc and definition):
        return otherwise
    own = message.dbc.attributes.get("CANFD_BRS")
    return str(own.value if own else definition.default_value).lower() in ("1", "yes", "true")


def _raw(entry: SendSettings, document: Document, keys: Keys) -> Outgoing:
    assert entry.id is not None
    payloads = [bytes.fromhex(text) for text in entry.data]
    for index, payload in enumerate(payloads):
        if len(payload) not in _FRAME_LENGTHS:
            remedy = "A frame holds up to 8 bytes or, in CAN FD, 12, 16, 20, 24, 32, 48 or 64."
            raise document.error((*keys, "data", index), f"{len(payload)} bytes of data", remedy)
    name = f"0x{entry.id:X}"
    return Outgoing(
        name=name,
        period_s=_period_s(entry.period_s, name, document, keys),
        frame_id=entry.id,
        is_extended=bool(entry.extended) or entry.id > STANDARD_BITS,
        is_fd=any(len(payload) > 8 for payload in payloads),
        payloads=tuple(Payload(payload) for payload in payloads),
    )


def _period_s(period_s: float | None, name: str, document: Document, keys: Keys) -> float:
    if not period_s or period_s < MIN_PERIOD_S:
        cause = f"{name} has no period of {MIN_PERIOD_S} s or more"
        raise document.error(keys, cause, "Add 'period_s:', in seconds.")
    return period_s


def _one_message(catalogue: Catalogue, name: str, document: Document, keys: Keys) -> Message:
    if name.isdecimal() and len(name) < 12:  # YAML has read an ID as a number
        name = hex(int(name))
    messages = find_messages(catalogue, name, document, keys)
    if len(messages) > 1:
        found = ", ".join(f"{plain(m.name)} (0x{m.frame_id:X})" for m in messages[:5])
        remedy = f"Give the name or the ID of one: {found}."
        raise document.error(keys, f"{name[:80]!r} names {len(messages)} messages", remedy)
    if not 0 <= messages[0].length <= MAX_FRAME_BYTES:
        raise document.error(keys, f"{name[:80]!r} is no single frame", "Choose another message.")
    return messages[0]


class _Composer:
    """Builds the payloads of one message of the DBC."""

    def __init__(self, message: Message, document: Document, keys: Keys) -> None:
        self._message = message
        self._name = plain(message.name)
        self._document = document
        self._keys = keys

    def outgoing(self, entry: SendSettings, sources: Mapping[Message, int | str]) -> Outgoing:
        message, document, keys = self._message, self._document, self._keys
        counter = self._choose(entry.counter, (*keys, "counter")) if entry.counter else None
        crc = self._choose(", ".join(entry.crc.signal), (*keys, "crc")) if entry.crc else None
        guards = [choice for choice in (counter, crc) if choice]
        framing.refuse_overlaps(guards, [])
        count = max(len(entry.data), len(entry.signals), 1)
        if {len(entry.data), len(entry.signals)} - {0, 1, count}:
            cause = "'data' and 'signals' are lists of different lengths"
            raise document.error(keys, cause, "Give each one entry, or one for every payload.")
        payloads = tuple(self._payload(entry, index, guards) for index in range(count))
        address = framing.address_of(message, sources)
        period_s = entry.period_s or framing.cycle_s(message)
        return Outgoing(
            name=self._name,
            period_s=_period_s(period_s, self._name, document, keys),
            frame_id=address.frame_id,
            is_extended=address.is_extended,
            is_fd=message.is_fd or message.length > 8,
            payloads=payloads,
            counter=framing.guard_field(counter, "counter") if counter else None,
            crc=framing.make_crc(crc, entry.crc) if crc and entry.crc else None,
        )

    def _payload(self, entry: SendSettings, index: int, guards: list[SignalChoice]) -> Payload:
        given: list[tuple[SignalChoice, SentSignal]] = []
        if entry.signals:
            own = index % len(entry.signals)
            keys = item_keys(self._document, (*self._keys, "signals"), own)
            given = [(self._choose(n, (*keys, n)), s) for n, s in entry.signals[own].items()]
        constants = {
            choice.signal: raw_values([sent.value], choice, _field(choice, sent))[0]
            for choice, sent in given
            if sent.value is not None
        }
        multiplexer, page = self._page(given, {s.name: raw for s, raw in constants.items()})
        framing.refuse_overlaps([choice for choice, _ in given], guards)
        if entry.data:
            word = self._given_word(entry.data, index % len(entry.data))
        else:
            signals = [
                s
                for s in self._message.signals
                if not s.multiplexer_ids or page in s.multiplexer_ids
            ]
            word = framing.start_word(self._message, signals)
        if multiplexer and page is not None:
            word = multiplexer.field().write(word, page)
        bound = []
        for choice, sent in given:
            if sent.live:
                source, quantity = _LIVE[sent.live]
                inverted = sent.positive == "discharge"
                bound.append((source, make_reading(choice, sent, quantity, inverted)))
            else:
                word = _field(choice, sent).write(word, constants[choice.signal])
        return Payload(word.to_bytes(self._message.length, "little"), tuple(bound))

    def _page(
        self, given: list[tuple[SignalChoice, SentSignal]], constants: dict[str, float]
    ) -> tuple[SignalChoice | None, float | None]:
        """Return the multiplexer's value: as given, or else the first that has every signal."""
        multiplexer = framing.multiplexer_of([choice for choice, _ in given])
        if multiplexer is None:
            tops = (s.name for s in self._message.signals if s.is_multiplexer)
            return None, next((constants[name] for name in tops if name in constants), None)
        name = multiplexer.signal.name
        pages: set[float] | None = {constants[name]} if name in constants else None
        for choice, _ in given:
            if own := choice.signal.multiplexer_ids:
                pages = set(own) if pages is None else pages & set(own)
                if not pages:
                    remedy = "Make 'signals' a list, with one entry for each page."
                    raise choice.error("is on another multiplexer page than the rest", remedy)
        return multiplexer, min(pages or {0})

    def _given_word(self, data: list[str], index: int) -> int:
        payload, length = bytes.fromhex(data[index]), self._message.length
        if len(payload) != length:
            cause = f"{self._name} has {length} bytes, not {len(payload)}"
            raise self._document.error((*self._keys, "data", index), cause, "Give them all.")
        return int.from_bytes(payload, "little")

    def _choose(self, name: str, keys: Keys) -> SignalChoice:
        own_name = name.removeprefix(f"{self._message.name}.")
        found = [signal for signal in self._message.signals if signal.name == own_name]
        if not found:
            remedy = suggest(own_name, (plain(signal.name) for signal in self._message.signals))
            raise self._document.error(keys, f"{self._name} has no signal {name[:80]!r}", remedy)
        choice = SignalChoice(self._message, found[0], self._document, keys, keys)
        if len(found) > 1:
            raise choice.error("names several signals", "Rename all but one in the DBC.")
        return choice


def _field(choice: SignalChoice, sent: SentSignal) -> BitField:
    return choice.field(False if choice.signal.length == 1 else sent.signed)
