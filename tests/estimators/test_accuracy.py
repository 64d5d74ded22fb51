import numpy as np
import pytest

from benchmarks.accuracy import A123, PANASONIC, SAMSUNG, measure


@pytest.mark.parametrize(
    ("cell", "most_mv", "most_points"),
    [(PANASONIC, 20, 1.0), (SAMSUNG, 10, 1.0), (A123, 25, 6.0)],
    ids=lambda value: getattr(value, "folder", None),
)
def test_a_model_holds_on_drive_cycles_it_has_not_seen(measured_data, cell, most_mv, most_points):
    results = list(measure(measured_data, cell))
    assert np.mean([result.voltage_rmse_mv for result in results]) <= most_mv
    assert np.mean([result.soc_rmse_points for result in results]) <= most_points
