"""Users' copies of the tables of version 0.1.0, some of whose commands and claims were wrong."""

import hashlib
import json
import re

from cellbench.drivers.table import CommandTable, HardwareProtection, builtin_table

# What says which unit it is and how it is operated. The ratings and the link stay the user's.
_OPERATION = (
    "identity",
    "take_control",
    "clear",
    "setup",
    "remote_sense",
    "local_sense",
    "backstops",
    "charge",
    "discharge",
    "switch_on",
    "switch_off",
    "is_on",
    "voltage",
    "current",
    "alarms",
    "release",
    "holds_voltage",
    "reading_period_s",
)
_OUTDATED = {
    "1703c42bf5801494": "bk-8600",
    "a22bbcac10141eb9": "ea-psb",
    "a6a4da5d242af15f": "itech-it6000c",
    "63dc2140f3ec5214": "keithley-2450",
    "bafa989d9bfd6c5f": "keysight-e36300",
    "32e7e990670b809d": "keysight-rp7900",
    "09364687c184c579": "rigol-dl3000",
    "f328768b7203b657": "rigol-dp800",
    "41e910debf466ba1": "siglent-sdl1000x",
}


def upgraded(table: CommandTable) -> tuple[CommandTable, str | None]:
    """Also return the built-in driver whose commands replace those of an unedited copy."""
    if driver := _OUTDATED.get(_digest(table)):
        today = builtin_table(driver)
        return table.model_copy(update={key: getattr(today, key) for key in _OPERATION}), driver
    backstops, setup = [], table.setup
    for each in table.backstops:
        if _sets(each, "SYST(EM)?:CONF(IG)?:UVD"):  # EA's, which may not act while sinking
            setup += each.commands
        elif _sets(each, "CURR(ENT)?:VON") and "needs_von_latch_off" not in each.model_fields_set:
            backstops.append(each.model_copy(update={"needs_von_latch_off": True}))  # Rigol's
        else:
            backstops.append(each)
    return table.model_copy(update={"backstops": tuple(backstops), "setup": setup}), None


def _sets(protection: HardwareProtection, header: str) -> bool:
    return any(re.search(rf"\b{header}\b", each.send.upper()) for each in protection.commands)


def _digest(table: CommandTable) -> str:
    given = table.model_dump(mode="json", include=set(_OPERATION), exclude_defaults=True)
    return hashlib.sha256(json.dumps(given, sort_keys=True).encode()).hexdigest()[:16]
