"""The step language, built-in profiles and cycles, and the sequencer: sample in, setpoint out."""

from cellbench.profiles.envelope import Envelope
from cellbench.profiles.plan import Plan, make_plan
from cellbench.profiles.profile import Profile, builtin_profiles, load_profile, profile_from_json
from cellbench.profiles.sequencer import Sequencer, StepInfo

__all__ = [
    "Envelope",
    "Plan",
    "Profile",
    "Sequencer",
    "StepInfo",
    "builtin_profiles",
    "load_profile",
    "make_plan",
    "profile_from_json",
]
