import json
import re

import pytest

from cellbench.models import load_model
from cellbench.reports.fitted import model_plots


def plots(name):
    found = re.findall(r"<figcaption>(.*?)<.*?json\">(.*?)</script>", model_plots(load_model(name)))
    return {
        title: {line["name"]: line["y"] for line in json.loads(figure)["data"]}
        for title, figure in found
    }


def test_a_plain_model_has_no_plot_of_an_effect():
    assert list(plots("samsung-icr18650-22f")) == ["Open-circuit voltage", "Resistances"]


def test_each_temperature_has_a_line_and_the_parts_add_up():
    found = plots("panasonic-18650pf")
    totals = found["Total resistance by temperature"]
    assert list(totals) == list(found["Open-circuit voltage"])
    halfway = [line[200] for line in totals.values()]
    assert halfway == sorted(halfway, reverse=True)
    at_25c = sum(line[200] for line in found["Resistances"].values())
    assert halfway[-1] < at_25c < halfway[-2]
    by_current = found["Resistances by current"].values()
    assert sum(line[0] for line in by_current) == pytest.approx(at_25c)
    assert sum(line[-1] for line in by_current) < at_25c - 1


def test_hysteresis_lies_on_both_sides_of_the_curve():
    middle, above, below = (v[200] for v in plots("a123-26650")["Open-circuit voltage"].values())
    assert below + 0.01 < middle < above - 0.01
