"""What a profile can say about one of its own tables."""

from pathlib import Path
from typing import Literal, get_args

from pydantic import Field, field_validator

from cellbench.yamlfile import Section

MIN_ROW_S = 0.1

LevelUnit = Literal["A", "mA", "C", "W", "kW", "mW", "%", "relative", "km/h", "mph", "m/s"]
TimeUnit = Literal["s", "ms", "min", "h"]
Sign = Literal["charge", "discharge"]

_BY_LOWER_CASE = {unit.lower(): unit for unit in get_args(LevelUnit)}


class CycleFile(Section):
    """A table of current, power or speed. Only `file` is needed if its header is clear."""

    file: str = Field(min_length=1, description="The table, as a path from the profile's folder.")
    positive: Sign | None = Field(
        default=None,
        description="What a positive value does. Needed for a table that charges on balance.",
    )
    column: str | None = Field(
        default=None, description="The column to follow: its heading, or its number from 1."
    )
    unit: LevelUnit | None = Field(
        default=None,
        description="That column's unit. 'relative' takes only its shape, for a step's peak.",
    )
    time_column: str | None = Field(
        default=None, description="The column of times: its heading, or its number from 1."
    )
    time_unit: TimeUnit | None = Field(
        default=None, description="That column's unit, if its heading has none. Default: s."
    )
    time_is: Literal["start", "end", "duration"] | None = Field(
        default=None,
        description="Whether a row's time is its start, its end (as in a cycler's log) or its "
        "duration. Default: duration if the heading says so, and otherwise start.",
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark, where the numbers leave it open (1,500)."
    )
    average_s: float | None = Field(
        default=None,
        ge=MIN_ROW_S,
        le=3600,
        description="Average the table into rows of this length, keeping its charge or energy.",
    )
    shortest_s: float = Field(
        default=MIN_ROW_S,
        ge=0.01,
        le=MIN_ROW_S,
        description="Allow rows this short. An instrument that cannot keep up skips some.",
    )

    @field_validator("unit", "time_unit", "time_is", "positive", "decimal", mode="before")
    @classmethod
    def _in_any_case(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        return _BY_LOWER_CASE.get(value.lower(), value.lower())

    def entry_with(self, setting: str) -> str:
        """Show where a setting goes: a step that names its file directly has no entry yet."""
        if self.model_fields_set - {"file"}:
            return f"add `{setting}` to this table's entry under `cycles:`"
        name = "".join(c if c.isalnum() else "-" for c in Path(self.file).stem)
        name = f"my-{name.lower()}"  # never the name of a built-in cycle
        file = self.file.replace("'", "''")
        return f"write `cycles: {{{name}: {{file: '{file}', {setting}}}}}` and `Follow {name}`"
