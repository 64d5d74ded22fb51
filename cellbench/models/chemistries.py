"""The lithium-ion chemistries that a user can name, with the voltages usual for one cell."""

from typing import NamedTuple

from cellbench.errors import InputError


class Chemistry(NamedTuple):
    """Where data sheets differ, `empty_v` and `full_v` span the narrower range."""

    name: str
    description: str
    empty_v: float
    nominal_v: float
    full_v: float


CHEMISTRIES = {
    each.name: each
    for each in (
        Chemistry("nmc", "nickel manganese cobalt oxide", 3.0, 3.6, 4.2),
        Chemistry("nca", "nickel cobalt aluminium oxide", 3.0, 3.6, 4.2),
        Chemistry("lco", "lithium cobalt oxide", 3.0, 3.7, 4.2),
        Chemistry("lfp", "lithium iron phosphate", 2.7, 3.2, 3.6),
        Chemistry("lto", "lithium titanate", 1.8, 2.3, 2.7),
    )
}
_OTHER_NAMES = {"ncm": "nmc", "lifepo4": "lfp", "licoo2": "lco"}


def chemistry_named(name: str) -> Chemistry:
    key = name.strip().lower()
    if chemistry := CHEMISTRIES.get(_OTHER_NAMES.get(key, key)):
        return chemistry
    # No nearest match is offered: lco, lto and nca are one letter apart, and volts apart.
    remedy = f"Choose from: {', '.join(CHEMISTRIES)}. The cell's data sheet names it."
    raise InputError(f"unknown chemistry {name[:40]!r}", remedy)
