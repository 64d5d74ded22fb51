"""What a BMS's CAN frames mean: frames in, readings out, and the reverse."""

from cellbench.dbc.decoder import Decoder, describe_fault
from cellbench.dbc.encoder import Encoder
from cellbench.dbc.mapping import load_signal_map
from cellbench.dbc.outbox import Live, Outbox, Outgoing
from cellbench.dbc.reference import FAULT_FLAGS, REFERENCE_DBC
from cellbench.dbc.settings import BmsSettings
from cellbench.dbc.signal_map import SignalMap

__all__ = [
    "FAULT_FLAGS",
    "REFERENCE_DBC",
    "BmsSettings",
    "Decoder",
    "Encoder",
    "Live",
    "Outbox",
    "Outgoing",
    "SignalMap",
    "describe_fault",
    "load_signal_map",
]
