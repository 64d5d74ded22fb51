import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellbench.bench.safety import Safety, TripError
from cellbench.bench.settings import Battery, Limits
from cellbench.sample import Sample
from cellbench.setpoint import OFF, Setpoint

LIMITS = Limits(
    cell_min_v=2.7,
    cell_max_v=4.25,
    charge_max_a=2,
    discharge_max_a=4,
    temperature_max_c=55,
    temperature_min_c=-10,
)
SAFETY = Safety(LIMITS, Battery(capacity_ah=2, series=3))

cell_v = st.floats(2.701, 4.249)
sound = st.builds(
    Sample,
    time_s=st.floats(0, 1e6),
    voltage_v=st.floats(8.11, 12.74),
    current_a=st.floats(-4, 2),
    cell_voltages_v=st.tuples(cell_v, cell_v, cell_v),
    temperatures_c=st.tuples(st.floats(0, 55), st.floats(0, 55)),
    bms_soc=st.none() | st.floats(),
    faults=st.just(()),
    contactor_closed=st.sampled_from([None, True]),
)


def outside(low, high):
    return st.floats(max_value=low) | st.floats(min_value=high) | st.just(math.nan)


def with_one(values, index, value):
    return (*values[:index], value, *values[index + 1 :])


@given(sound)
def test_a_sample_inside_every_limit_passes(sample):
    assert SAFETY.check(sample) is None


@given(sound, st.integers(0, 2), outside(2.7, 4.25))
def test_any_one_cell_trips(sample, index, voltage_v):
    cells = with_one(sample.cell_voltages_v, index, voltage_v)
    with pytest.raises(TripError, match=f"cell {index + 1} voltage"):
        SAFETY.check(sample._replace(cell_voltages_v=cells))


@given(sound, outside(8.09, 12.76))
def test_the_pack_voltage_trips_even_if_the_cells_look_sound(sample, voltage_v):
    with pytest.raises(TripError, match="mean cell"):
        SAFETY.check(sample._replace(voltage_v=voltage_v, current_a=1.0))


@given(sound, outside(-4.081, 2.041))
def test_current_trips_and_is_never_permitted(sample, current_a):
    with pytest.raises(TripError, match="charge_max_a"):
        SAFETY.check(sample._replace(current_a=current_a))
    with pytest.raises(TripError, match="charge_max_a"):
        SAFETY.permit(Setpoint(True, current_a), sample)


@given(sound, st.integers(0, 1), outside(-10.01, 55.01))
def test_any_one_temperature_trips(sample, index, temperature_c):
    temperatures = with_one(sample.temperatures_c, index, temperature_c)
    with pytest.raises(TripError, match="temperature"):
        SAFETY.check(sample._replace(temperatures_c=temperatures))


@given(sound, st.floats(-10, -0.01), st.floats(0.11, 2))
def test_a_cold_battery_may_discharge_but_not_charge(sample, cold_c, current_a):
    cold = sample._replace(temperatures_c=(20.0, cold_c), current_a=-current_a)
    SAFETY.check(cold)
    SAFETY.permit(Setpoint(True, -current_a), cold)
    SAFETY.permit(OFF, cold)
    with pytest.raises(TripError, match="too cold"):
        SAFETY.check(cold._replace(current_a=current_a))
    with pytest.raises(TripError, match="too cold"):
        SAFETY.permit(Setpoint(True, 0.001), cold)


@given(sound)
def test_a_bms_fault_trips(sample):
    with pytest.raises(TripError, match="Isolation"):
        SAFETY.check(sample._replace(faults=("Isolation",)))
