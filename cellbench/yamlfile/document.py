"""A file's data, validated against its sections, with a line number for every error."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails

from cellbench.codes import Code
from cellbench.errors import InputError, suggest
from cellbench.yamlfile.spelling import Keys, Speller, fields_of

_Model = TypeVar("_Model", bound=BaseModel)


class Section(BaseModel):
    """Base of every mapping in a user's file: unknown keys and NaN are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: object, info: ValidationInfo) -> object:
        if isinstance(value, bool):
            wanted = cls.model_fields[info.field_name or ""].annotation
            if wanted is not bool and not {bool, Any} & set(get_args(wanted)):
                raise ValueError("Give a value here, not true or false.")
        return value


@dataclass(frozen=True)
class Document:
    """The data of one file, and the line on which each value stands."""

    data: Any
    source: Path | str
    lines: dict[Keys, int] = field(default_factory=dict)
    title: dict[int, str] = field(default_factory=dict)  # the lines of prose above the first key
    warnings: tuple[str, ...] = ()

    def line(self, keys: Keys) -> int | None:
        """Return the line of a value or, where it is absent, of what should hold it."""
        for length in range(len(keys), -1, -1):
            if keys[:length] in self.lines:
                return self.lines[keys[:length]]
        return None

    def error(self, keys: Keys, cause: str, remedy: str, code: Code | None = None) -> InputError:
        return InputError(cause, remedy, self.source, self.line(keys), code=code)

    def respell(self, model: type[BaseModel], *keys: str | int) -> Any:
        """Spell the value under `keys` as the model does, in `data` too, and return it."""
        value = self.data
        for key in keys:
            value = value.get(key) if isinstance(value, dict) else value[key]
        return Speller(self.lines, self.error).respell(value, model, keys)

    def validate(self, model: type[_Model], *keys: str | int) -> _Model:
        """Respell and validate what is under `keys`. A validator's ValueError is the remedy."""
        value = self.respell(model, *keys)
        if not keys:
            self._refuse_key_in_title(model)
        try:
            return model.model_validate({} if value is None else value)
        except ValidationError as failure:
            # A misspelt key is also reported as a missing one; the misspelling is the cause.
            problem = min(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
            raise self._explain(problem, model, keys) from None

    def _refuse_key_in_title(self, model: type[BaseModel]) -> None:
        for line, text in self.title.items():
            word = text.split()[0].lower()
            if word in fields_of(model) and word not in self.data:
                remedy = f"Write a colon after '{word}', or '#' before a title."
                raise InputError("this may be a title or a setting", remedy, self.source, line)

    def _explain(self, problem: ErrorDetails, model: type[BaseModel], start: Keys) -> InputError:
        kind, given, location = problem["type"], problem["input"], problem["loc"]
        if kind == "missing":
            keys = self._present(start, location[:-1])
            cause = f"'{dotted((*keys, location[-1]))}' is missing"
            return self.error(keys, cause, f"Add '{location[-1]}:' with its value.")
        keys = self._present(start, location)
        name = f"'{dotted(keys)}'" if keys else "the file"
        if kind == "extra_forbidden":
            known = _known_keys(model, location[:-1])
            return self.error(keys, f"unknown key {name}", suggest(str(location[-1]), known))
        remedy = problem["msg"].removeprefix("Value error, ").replace("Input should", "It must")
        if kind in ("model_type", "dict_type"):
            remedy = "It must hold 'key: value' lines, with a space after each colon"
        elif kind == "float_parsing":
            remedy = "It must be a plain number, without a unit"
        if isinstance(given, dict | list):
            cause = f"{name} is not valid"
        else:
            cause = f"{name} is empty" if given is None else f"{name} cannot be {given!r:.80}"
        return self.error(keys, cause, remedy if remedy[-1] in ".?" else f"{remedy}.")

    def _present(self, start: Keys, location: Keys) -> Keys:
        """Keep the parts of pydantic's location that are in the file: it also names types."""
        value, keys = self.data, []
        for key in (*start, *location):
            in_list = isinstance(value, list) and isinstance(key, int) and key < len(value)
            if in_list or (isinstance(value, dict) and key in value):
                value = value[key]
                keys.append(key)
        return tuple(keys)


def dotted(keys: Keys) -> str:
    return ".".join(key for key in keys if isinstance(key, str))


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if inner := get_args(annotation):
        return [model for part in inner for model in _models_in(part)]
    is_model = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    return [annotation] if is_model else []


def _known_keys(root: type[BaseModel], location: Keys) -> list[str]:
    models = [root]
    for key in location:
        fields = [
            info
            for model in models
            for name, info in model.model_fields.items()
            if key == (info.alias or name)
        ]
        models = [model for info in fields for model in _models_in(info.annotation)] or models
    return [info.alias or name for model in models for name, info in model.model_fields.items()]
