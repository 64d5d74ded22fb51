import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

from cellbench.errors import InputError
from cellbench.profiles import builtin_profiles, load_profile, make_plan, profile_from_json
from tests.profiles.rig import CAPABILITIES, plan_of

ROOT = Path(__file__).parents[3]
COLD = {"chamber_range_c": (-20, 50), "charge_temperature_min_c": 0}


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "mine.yaml"
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.mark.parametrize(
    ("step", "bench", "said"),
    [
        ("Dicharge at 1C for 1 s", {}, "Did you mean 'Discharge'"),
        ("Charge at 1.5C for 1 s", {}, "3.3 A, more than the bench's charge_max_a of 2.2 A"),
        ("Charge at 1C for 1 s", {"charge_rating_a": 2}, "the supply's rating of 2 A"),
        ("Discharge at 15 W until 3 V", {}, "needs 5 A"),
        ("Discharge at 0.5 Ohm for 1 s", {}, "needs 5.5 A"),
        ("Follow fuds at 3C peak", {}, "needs 6.6 A"),
        ("Charge at 1C until 4.3 V", {}, "4.3 V is beyond"),
        ("Hold at 2.5 V for 1 s", {}, "2.5 V is beyond"),
        ("Charge at 1C until 4.2 V", {"series": 4}, "'4.2 V per cell'"),
        ("Charge at 1C for 1 s", {"can_charge": False}, "cannot charge"),
        ("Hold at 4.2 V until C/20", {"can_charge": False}, "cannot charge"),
        ("Follow nedc at 1C peak", {"can_discharge": False}, "cannot discharge"),
        ("Discharge at 1C until full", {}, "Did you mean 'empty'"),
        ("Discharge at 1C", {}, "never end"),
        ("Discharge at 1C until C/20", {}, "never end"),
        ("Discharge at 1C until > 4 V", {}, "never end"),
        ("Charge at 1C limited to 4.1 V until 4.2 V", {}, "never end"),
        ("Charge at 0 A until 4.2 V", {}, "never end"),
        ("Hold at 4.1 V until 4.2 V", {}, "never end"),
        ("Hold at 4.1 V until 0 A", {}, "never end"),
        ("Rest until 3.9 V", {}, "never end"),
        ("Rest until 1 Ah", {}, "never end"),
        ("{repeat: 0, steps: [Rest for 1 s]}", {}, "cannot repeat 0"),
        ("{repeat: 2.5, steps: [Rest for 1 s]}", {}, "2.5"),
        ("{repeat: 1000001, steps: [Rest for 1 s]}", {}, "1 to 1000000"),
        ("{repaet: 2, steps: [Rest for 1 s]}", {}, "Did you mean 'repeat'"),
        ("{repeat: 2}", {}, "no list of steps"),
        ("{until: 3 V, steps: [Rest for 1 s]}", {}, "'below 3 V'"),
        ("{until: C/20, steps: [Rest for 1 s]}", {}, "current cannot end a block"),
        ("{steps: [" * 9 + "Rest for 1 s" + "]}" * 9, {}, "more than 8 deep"),
        ("", {}, "step is empty"),
        ("Follow nedk at 1C peak", {}, "Did you mean 'nedc'"),
        ("Follow absent.csv at 1C peak", {}, "absent.csv"),
        ("Follow udds until empty", {}, "Add a peak"),
        ("Discharge at 1C until 45C", {}, "write '45 degC'"),
        ("Discharge at 1C until 70 degC", {"temperature_max_c": 55}, "70 degC is at or beyond"),
        ("Rest until < 30 degC", {"measures_temperature": False}, "measures the battery's temp"),
        ("Rest until 30 degC", {}, "'until below 30 degC'"),
        ("Rest until SoC > 50%", {}, "never end"),
        ("Charge at 1C until 90% SoC", {"estimates_soc": False}, "needs a model"),
        ("Soak at 10 degC", {}, "no chamber"),
        ("Soak at -30 degC", {"chamber_range_c": (-20, 50)}, "beyond the chamber's -20 to 50"),
        ("Charge at 1C until 50% of c.capacity", {}, "nothing before this is named 'c'"),
        ("Rest for $rest", {}, "no parameter 'rest'"),
        ("{until: empty, steps: [Rest for 1 s]}", {}, "block can never end"),
        ("{until: 1 Ah, steps: [Charge at 1 A for 2 s, Discharge at 2 A for 1 s]}", {}, "never"),
        ("{until: full, steps: [Charge at 1 A for 1 s, Discharge at 2 A for 1 s]}", {}, "never"),
        ("{until: full, steps: [Charge at 1 A limited to full for 1 s]}", {}, "never end"),
        (
            "{until: empty, steps: [Charge at 1C until 4.1 V, Discharge at 1C until 3.6 V]}",
            {},
            "never",
        ),
        (
            "{until: 20 Ah, steps: [Charge at 1C until full, Discharge at 1C until empty]}",
            {},
            "net",
        ),
        ("{until: empty, steps: [Discharge at 1C until 3.3 V, Rest for 10 min]}", {}, "never end"),
        ("Discharge at 5 W until 100 mA", {}, "never end"),
        ("{repeat: 2, steps: [Charge at 1C for 1 s, Soak at -9 degC]}", COLD, "a cold battery"),
        ("Rest 10 min", {}, "'for' before a time"),
        ("Rest for 1 s as: x", {}, "no colon"),
        ("Repeat 3 times:", {}, "'repeat: 3'"),
        ("{include: cvcc}", {}, "Did you mean 'cccv'"),
        ("{include: hpcc}", {}, "Did you mean 'hppc'"),
        ("{include: cccv, with: {rte: 1C}}", {}, "Did you mean 'rate'"),
    ],
)
def test_a_refusal_names_file_line_and_value(write, step, bench, said):
    path = write(f"steps:\n  - Rest for 1 s\n  - {step}\n")
    with pytest.raises(InputError, match=re.escape(said)) as refusal:
        plan_of(path, **bench)
    assert (refusal.value.file, refusal.value.line) == (path, 3)


@pytest.mark.parametrize(
    ("step", "bench", "said", "peaks_a"),
    [
        ("Discharge at 1C for 2 hours", {}, "a limit may trip", (0, 2.2)),
        ("Charge at up to 2C for 1 s", {"charge_rating_a": 2}, "in place of 4.4 A", (2, 0)),
        ("Discharge at 15 W for 1 s", {}, "kept to", (0, 4.4)),
        ("Follow fuds at 2C peak", {}, "is clipped", (2.2, 4.4)),
        ("Follow fuds at 2C peak", {"can_charge": False}, "left out", (0, 4.4)),
        ("Hold at 4.1 V until < 50 mA", {}, "discharge as positive", (2.2, 4.4)),
        ("Hold at 3.8 V for 1 s", {"can_discharge": False}, "can only charge", (2.2, 0)),
        ("Hold at full until 5 Ah", {}, "more than the battery holds", (2.2, 0)),
        ("Charge at 1C until 3.0 V", {}, "unless the battery is nearly empty", (2.2, 0)),
        ("Hold at 1 A for 1 s", {}, "is to discharge", (0, 1)),
    ],
)
def test_warnings_and_peaks(step, bench, said, peaks_a):
    plan = plan_of([step], **bench)
    [warning] = plan.warnings
    assert said in warning
    assert (plan.peak_charge_a, plan.peak_discharge_a) == pytest.approx(peaks_a)


def test_a_step_exactly_at_a_limit_is_allowed():
    plan = plan_of(["Discharge at 3C for 1 s"], discharge_max_a=6.6)
    assert (plan.peak_discharge_a, plan.warnings) == (6.6, [])


def test_huge_repeats_are_not_unrolled():
    steps = ["Rest for 2 s"]
    for _ in range(8):
        steps = [{"repeat": 10**6, "steps": steps}]
    plan = plan_of(steps)
    assert plan.outlook(None).duration_s > 1e15
    assert plan.outline()[-1] == "  " * 8 + "Rest for 2 s"


@pytest.mark.parametrize("until", ["empty", "1 Ah", "SoC below 20%"])
def test_a_block_that_creeps_to_its_end_is_accepted(until):
    steps = ["Discharge at 11 mA for 1 s", "Charge at 10 mA for 1 s"]
    assert plan_of([{"until": until, "steps": steps}]).outlook(0.5).duration_s > 1e6


def test_too_many_steps():
    with pytest.raises(InputError, match="more than 5000 steps"):
        plan_of(["Rest for 1 s"] * 5001)


def test_a_file_from_notepad(write):
    path = write("steps:\r\n- REST FOR 1\N{NO-BREAK SPACE}MIN  # why\r\n", "utf-16")
    assert (load_profile(path).name, plan_of(path).outlook(1).duration_s) == ("mine", 60)


def test_an_unknown_name_suggests_a_built_in():
    with pytest.raises(InputError, match="Did you mean 'hppc'"):
        load_profile("hpcc")


@pytest.mark.parametrize(
    "source", [*builtin_profiles(), *sorted((ROOT / "examples" / "profiles").glob("*.yaml"))]
)
def test_shipped_profiles_survive_json(source):
    profile = load_profile(source)
    again = profile_from_json(json.loads(json.dumps(profile.as_json())), "run.json")
    bench = replace(CAPABILITIES, chamber_range_c=(-20, 45))
    assert make_plan(again, bench).root == make_plan(profile, bench).root


def test_the_profiles_in_the_manual_can_run(write):
    manual = (ROOT / "docs" / "profiles.md").read_text("utf-8")
    examples = re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL)
    assert examples
    for example in examples:
        assert plan_of(write(example)).outlook(0.5).duration_s > 0
