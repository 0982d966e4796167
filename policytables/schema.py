"""Strict schemas for users' TOML files, with errors that name the key."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from policytables.errors import InputError, quote, suggest
from policytables.units import parse_duration


class Section(BaseModel):
    """A TOML table whose unknown keys are errors."""

    # Built on first use, so that a command pays only for the schemas it needs.
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        cls._refuse_unknown_keys(data)
        return data

    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> None:
        if isinstance(data, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known:
                    raise InputError(f"unknown key {quote(key)}; {suggest(key, known)}")

    @classmethod
    def parse(cls, data: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(data)
        except ValidationError as errors:
            raise InputError(_explain(errors.errors()[0])) from None


def _explain(error: Mapping[str, Any]) -> str:
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).lstrip(".")
    if error["type"] == "missing":
        return f"{key} is missing"
    if error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    else:
        wanted = "a table of keys" if error["type"] in ("model_type", "dict_type") else error["msg"]
        wanted = wanted.removeprefix("Input should be ").replace("a valid ", "a ").replace("a integer", "an integer")
        if wanted.startswith(("greater", "less")):
            wanted = f"a number {wanted}"
        if error["type"] in ("int_type", "float_type", "bool_type") and isinstance(error["input"], str):
            wanted += ", with no quotes"
        found = quote(error["input"])
        # An address may hold a password, or be a secret itself.
        problem = f"found {'an address' if '://' in repr(error['input']) else found}; expected {wanted}"
    return f"{key}: {problem}" if key else problem


def _seconds(value: object) -> object:
    return parse_duration(value) if isinstance(value, str) else value


Duration = Annotated[float, BeforeValidator(_seconds), Field(gt=0, le=1e10)]
"""Seconds, written as a number or as "90min"."""
Wait = Annotated[float, BeforeValidator(_seconds), Field(ge=0, le=1e10)]
"""A duration that may be 0."""
