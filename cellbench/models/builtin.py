"""Models that ship with cellbench."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from cellbench.models.cell import CellModel, Pair


def _samsung_ocv_v(soc: float) -> float:
    within = min(max(soc, 0.0), 1.0)
    voltage_v = 0.0
    for coefficient in (14.7958, -36.6148, 29.2355, -6.2817, -1.6476, 1.2866, 3.4049):
        voltage_v = voltage_v * within + coefficient
    # The published curve has no knees, so it would never reach a cut-off. Ours leave it smoothly.
    beyond = soc - within
    if beyond > 0:
        return voltage_v + 1.79 * beyond + 100 * beyond**2
    return voltage_v + 1.29 * beyond - 600 * beyond**2


def _samsung_icr18650_22f() -> CellModel:
    points = tuple(n / 200 for n in (*range(-8, 0), *range(0, 200, 2), *range(200, 209)))
    return CellModel(
        name="samsung-icr18650-22f",
        source="Tian et al., Energies 7 (2014) 5995; knees added beyond SoC 0 and 1",
        capacity_ah=2.2,
        full_v=4.2,
        empty_v=2.75,
        ocv_soc=points,
        ocv_v=(tuple(round(_samsung_ocv_v(soc), 5) for soc in points),),
        resistance_soc=(0.0, 1.0),
        r0_ohm=((0.0377, 0.0377),),
        pairs=(
            Pair((28.898, 28.898), ((0.0191, 0.0191),)),
            Pair((118.796, 118.796), ((0.0077, 0.0077),)),
        ),
    )


def _stored(name: str) -> CellModel:
    from cellbench.models.files import load_model

    return load_model(Path(__file__).with_name("stored") / f"{name}.json")


BUILTIN: dict[str, Callable[[], CellModel]] = {
    "samsung-icr18650-22f": _samsung_icr18650_22f,
    "panasonic-18650pf": partial(_stored, "panasonic-18650pf"),
    "a123-26650": partial(_stored, "a123-26650"),
}


def builtin_models() -> list[str]:
    return list(BUILTIN)
