"""The step language, built-in profiles and cycles, and the sequencer: sample in, setpoint out."""

from cellbench.profiles.envelope import Envelope
from cellbench.profiles.plan import Plan
from cellbench.profiles.planning import make_plan
from cellbench.profiles.profile import (
    load_confined_profile,
    load_profile,
    profile_from_content,
    profile_from_json,
)
from cellbench.profiles.results import Verdict
from cellbench.profiles.sequencer import Sequencer, StepInfo
from cellbench.profiles.sources import builtin_path, builtin_profiles
from cellbench.profiles.written import Profile

__all__ = [
    "Envelope",
    "Plan",
    "Profile",
    "Sequencer",
    "StepInfo",
    "Verdict",
    "builtin_path",
    "builtin_profiles",
    "load_confined_profile",
    "load_profile",
    "make_plan",
    "profile_from_content",
    "profile_from_json",
]
