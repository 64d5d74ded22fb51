"""The bulk-surface circuit, and the one-pair Thevenin circuit that its terminals show."""

from typing import NamedTuple

from cellbench.models.cell import BulkSurface, Grid, Pair

TAU_TOLERANCE = 0.01


class Terminals(NamedTuple):
    """All that voltage and current can tell of the circuit."""

    capacitance_f: float
    r0_ohm: float
    r1_ohm: float
    tau_s: float


class Elements(NamedTuple):
    """The circuit at one SoC and temperature."""

    cb_f: float
    cc_f: float
    re_ohm: float
    rc_ohm: float
    rt_ohm: float

    @property
    def terminals(self) -> Terminals:
        cb_f, cc_f, re_ohm, rc_ohm, rt_ohm = self
        both_f, loop_ohm = cb_f + cc_f, re_ohm + rc_ohm
        return Terminals(
            both_f,
            rt_ohm + re_ohm * rc_ohm / loop_ohm,
            ((re_ohm * cb_f - rc_ohm * cc_f) / both_f) ** 2 / loop_ohm,
            loop_ohm * cb_f * cc_f / both_f,
        )


def as_thevenin(tables: BulkSurface) -> tuple[Grid, Pair]:
    """Return R0 and the pair. Its time constant has to be the same at every temperature."""
    rows = [
        [Elements(*point).terminals for point in zip(*row, strict=True)]
        for row in zip(*tables, strict=True)
    ]
    _, r0_ohm, r1_ohm, tau_s = (
        tuple(tuple(point[n] for point in row) for row in rows) for n in range(4)
    )
    for at_one_soc in zip(*tau_s, strict=True):
        if max(at_one_soc) > (1 + TAU_TOLERANCE) * min(at_one_soc):
            raise ValueError(
                "cc_f must give the same time constant at every temperature, but at one SoC it "
                f"runs from {min(at_one_soc):.4g} to {max(at_one_soc):.4g} s"
            )
    return r0_ohm, Pair(tau_s[0], r1_ohm)
