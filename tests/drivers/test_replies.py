import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellbench.drivers import replies
from cellbench.drivers.table import render


@given(st.floats(-1e6, 1e6), st.sampled_from(["{:.6f}", "{:+.9E}", "{:.6f}V", " {:.6f} A"]))
def test_numbers_in_any_makers_form(value, form):
    assert replies.number(form.format(value)) == pytest.approx(value, rel=1e-8, abs=1e-6)


@pytest.mark.parametrize(
    "reply", ["9.9E37", "-9.9E37", "9.91E37", "1e999", "nan", "inf", "", "OFF", "3.7,1", "3.73.7"]
)
def test_overflow_and_text_are_no_reading(reply):
    with pytest.raises(ValueError):
        replies.number(reply)


@given(st.text("0123456789+-.eEkVAW ,nainf", max_size=12))
def test_whatever_is_accepted_is_a_plausible_number(reply):
    with contextlib.suppress(ValueError):
        assert abs(replies.number(reply)) < 1e12


@pytest.mark.parametrize(
    "reply", ['0,"No error"', '+0,"No error"', "+0, No error", "0 No Error", "0,None"]
)
def test_every_form_of_no_error(reply):
    assert replies.error_code(reply) == 0


@given(st.floats(0, 1e5))
def test_numbers_are_sent_without_an_exponent(value):
    text = render("{current_a}", {"current_a": value})
    assert set(text) <= set("0123456789.")
    assert float(text) == pytest.approx(value, abs=1e-6)
