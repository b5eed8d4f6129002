"""The kinds of value that the closed loop's tables share."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from tody.settings import Settings

Positive = Annotated[float, Field(gt=0, strict=True)]
NotNegative = Annotated[float, Field(ge=0, strict=True)]
Channel = Annotated[int, Field(ge=0, le=255, strict=True)]

# Lets the rig file say `key = one` as well as `key = [one, another]`.
OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


def given_keys(settings: Settings, *keys: str) -> list[str]:
    """Those of the keys that have a value other than their default."""
    fields = type(settings).model_fields
    return [key for key in keys if getattr(settings, key) != fields[key].default]
