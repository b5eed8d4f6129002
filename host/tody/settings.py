"""What every table of the rig file has in common."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    StringConstraints,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticCustomError

# Names become file names, HDF5 nodes and MATLAB fields, so they are kept plain.
NAME_PATTERN = r"^[A-Za-z][A-Za-z0-9_-]{0,31}$"
Name = Annotated[str, StringConstraints(pattern=NAME_PATTERN)]

SPACE = "3D"
"""Stands where a camera's name would, for what is tracked in 3D. No camera can be named so."""


def _beside_rig_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return folder / path.expanduser()


RigPath = Annotated[Path, AfterValidator(_beside_rig_file)]
"""A path that, when relative, starts from the folder of the rig file."""


def nearest(word: str, valid: Iterable[str]) -> str:
    """The valid word that a mistyped one most likely stands for."""
    valid = list(valid)
    # A key typed without its unit, or with another one, is the commonest slip.
    same_stem = [each for each in valid if each.split("_")[0] == word.lower().split("_")[0]]
    return get_close_matches(word.lower(), same_stem or valid, n=1, cutoff=0)[0]


class Settings(BaseModel):
    """One table of the rig file. The docstring under a field is its entry in the manual."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        """Accept a key in any letter case, and name the nearest valid key to an unknown one."""
        if not isinstance(table, dict):
            return table
        keys = {key.lower(): key for key in cls.model_fields}
        checked = {}
        for typed, value in table.items():
            key = keys.get(str(typed).lower())
            if key is None:
                advice = f"the nearest valid one is {nearest(typed, keys)}" if keys else "remove it"
                raise PydanticCustomError(
                    "unknown_key", "unknown key {key}; {advice}", {"key": typed, "advice": advice}
                )
            if key in checked:
                raise ValueError(f"{key} is given twice, in different letter case")
            checked[key] = value
        return checked

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        """Accept a choice in any letter case, and refuse `true` where a number belongs."""
        annotation = cls.model_fields[str(info.field_name)].annotation
        kinds = (annotation, *get_args(annotation))
        if isinstance(value, bool) and bool not in kinds and (int in kinds or float in kinds):
            raise ValueError("should be a number, not true or false")
        if isinstance(value, str):
            choices = [c for kind in kinds if get_origin(kind) is Literal for c in get_args(kind)]
            return next((c for c in choices if str(c).lower() == value.lower()), value)
        return value
