"""The mappings of a profile file. Its JSON Schema is made from these."""

from typing import Any

from pydantic import Field

from cellbench.profiles.cycles import CycleFile, Vehicle
from cellbench.yamlfile import Section

_PERIOD = "How often a row is recorded, such as '10 s'. Default: every sample."


# Steps and parameters are validated one by one, so that an error can name its own line.
class ParameterEntry(Section):
    default: str | list[str] | None = Field(
        None, description="Without one, the parameter must be set."
    )
    description: str = ""


class BlockEntry(Section):
    """Steps that are repeated, named, or taken from another profile."""

    steps: Any = Field(None, description="Steps and blocks, in order.")
    include: str | None = Field(None, description="A built-in profile or a file, for 'steps'.")
    settings: dict[str, str | list[str]] = Field({}, alias="with", description="Its parameters.")
    repeat: str | None = Field(None, description="Default: once, or until 'until' is met.")
    until: str | None = Field(None, description="End conditions, joined by 'or'.")
    variable: str | None = Field(None, alias="for", description="Its name for each value of 'in'.")
    values: str | list[str] | None = Field(None, alias="in", description="Such as '25, 10, 0'.")
    unit: str | None = Field(None, description="For the bare numbers of 'in', such as degC.")
    name: str | None = Field(None, alias="as", description="A name for the block's results.")
    period: str | None = Field(None, description=_PERIOD)


class ProfileFile(Section):
    """A test procedure."""

    name: str | None = Field(None, description="Default: the file's name.")
    description: str | None = Field(None, description="What the procedure does.")
    parameters: dict[str, Any] = Field({}, description="Values that steps use as $name.")
    period: str | None = Field(None, description=_PERIOD)
    vehicle: Vehicle | None = Field(None, description="Turns a cycle's speed into power.")
    cycles: dict[str, CycleFile] = Field({}, description="Tables that 'Follow' can name.")
    steps: Any = Field(None, description="Steps and blocks, in order.")
    expect: list[str] = Field([], description="What the results must be, or the exit code is 1.")
    self_test: bool = Field(
        False, description="Check the bench by these steps, and write a report."
    )
