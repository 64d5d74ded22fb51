"""A polynomial in place of a model's OCV table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from numpy.polynomial.legendre import legvander
from scipy.optimize import nnls

from cellbench.errors import InputError
from cellbench.logs import Floats
from cellbench.models.cell import CellModel, OcvPolynomial, Table
from cellbench.models.fitting.assemble import LEAST_OCV_SLOPE_V, rounded, usable_ocv
from cellbench.models.fitting.trace import Trace

POINTS = 201
ROUNDING_V = 1e-6


def with_polynomial_ocv(
    model: CellModel,
    degree: int,
    traces: Sequence[Trace],
    initial_socs: Sequence[float],
    notes: list[str],
) -> CellModel:
    """Return the model with the rising polynomial nearest to its curve, and knees beyond it."""
    seen = np.concatenate(
        [
            soc + trace.charge_ah / model.capacity_ah
            for trace, soc in zip(traces, initial_socs, strict=True)
        ]
    )
    low, high = rounded(np.clip([seen.min(), seen.max()], 0, 1), ".4f")
    soc = np.linspace(low, high, POINTS)
    tables_v = np.array([np.interp(soc, model.ocv_soc, curve_v) for curve_v in model.ocv_v])
    coefficients = tuple(_rising_polynomial(soc, table_v, degree) for table_v in tables_v)
    curves_v = np.array([np.polyval(row, soc) for row in coefficients])
    miss_v = curves_v - tables_v
    notes.append(
        f"The polynomial departs from the fitted OCV by {1e3 * np.sqrt(np.mean(miss_v**2)):.1f} mV "
        f"RMS, and by {1e3 * abs(miss_v).max():.1f} mV at "
        f"{100 * soc[abs(miss_v).max(axis=0).argmax()]:.0f} % SoC."
    )
    curves = [usable_ocv(soc, curve_v, traces) for curve_v in curves_v]
    ocv_soc, hysteresis = curves[0][0], model.hysteresis
    if hysteresis:
        half_gap_v = np.interp(ocv_soc, model.ocv_soc, hysteresis.voltage_v)
        hysteresis = hysteresis._replace(voltage_v=rounded(half_gap_v, ".5f"))
    return replace(
        model,
        ocv_soc=ocv_soc,
        ocv_v=tuple(curve_v for _, curve_v in curves),
        hysteresis=hysteresis,
        ocv_polynomial=OcvPolynomial((low, high), coefficients),
    )


def _rising_polynomial(soc: Floats, ocv_v: Floats, degree: int) -> Table:
    """Return the coefficients, highest power first, with as few digits as the curve allows."""
    basis, to_basis = np.linalg.qr(legvander(np.linspace(-1, 1, len(soc)), degree))
    # In an orthonormal basis the answer is the nearest point that rises. Its dual is an NNLS.
    free, rises = basis.T @ ocv_v, np.diff(basis, axis=0) / np.diff(soc)[:, None]
    dual = np.vstack([rises.T, LEAST_OCV_SLOPE_V - rises @ free])
    last = np.eye(len(dual))[-1]
    left = dual @ nnls(dual, last, maxiter=100 * len(soc))[0] - last
    best = free - left[:-1] / left[-1]
    series = Legendre(np.linalg.solve(to_basis, best), domain=soc[[0, -1]])
    powers = np.asarray(series.convert(kind=Polynomial).coef, float)[::-1]
    for digits in range(6, 18):
        coefficients = rounded(powers, f".{digits}g")
        if abs(np.polyval(coefficients, soc) - basis @ best).max() < ROUNDING_V:
            return coefficients
    raise InputError(
        f"the logs cover {100 * soc[0]:.0f} to {100 * soc[-1]:.0f} % SoC, too little for a "
        f"polynomial of degree {degree}",
        "Lower --ocv-degree, or measure from full to empty.",
    )
