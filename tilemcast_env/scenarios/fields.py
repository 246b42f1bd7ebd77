"""What all settings share: frozen models, strict numbers, and errors in plain words."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from tilemcast_env import checks
from tilemcast_env.physics import power

_FORMS = {
    "tuple_type": "a list in square brackets",
    "model_attributes_type": 'a table of fields, such as {"kind": ...}',
}
_OTHER_KINDS = (
    " Another kind has other fields: give its kind, or start from a scenario that has it, as with "
    'base = "cell" (the default is paper). In a file, base and other fields go above all tables'
)


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"must be a number, not {value}")
    return value.item() if isinstance(value, np.generic) else value


Whole = Annotated[int, BeforeValidator(_number)]
Count = Annotated[Whole, Field(ge=1)]
Real = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Real, Field(gt=0)]
NonNegative = Annotated[Real, Field(ge=0)]
Gain = Annotated[Positive, Field(ge=power.MIN_GAIN, le=power.MAX_GAIN)]


class Settings(BaseModel):
    """Frozen and validated. A misspelt field gets a suggestion."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def _names_to_suggest(cls) -> tuple[str, ...]:
        return tuple(cls.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _know_every_field(cls, values: Any) -> Any:
        for name in values if isinstance(values, dict) else ():
            if name not in cls.model_fields:
                advice = checks.suggestion(name, cls._names_to_suggest())
                if "kind" in cls.model_fields and advice.startswith("Choose"):
                    advice += _OTHER_KINDS
                if "energy_limit_j" in cls.model_fields and "power" in str(name):
                    advice = "The model limits energy: set energy_limit_j to watts x frame_s."
                raise ValueError(f"unknown field {name!r}. {advice}")
        return values


def plain_message(error: ValidationError) -> str:
    """One clause for each bad field, without pydantic's codes and links."""
    clauses = []
    for problem in error.errors():
        field = ".".join(str(part) for part in problem["loc"])
        if problem["type"] == "value_error":
            text = problem["msg"].removeprefix("Value error, ")
        elif problem["type"] in _FORMS:
            text = f"must be {_FORMS[problem['type']]} (got {problem['input']!r:.60})"
        elif problem["type"] == "missing":
            text = "is required"
        elif problem["type"] == "too_short" and problem["input"]:
            continue  # only the echo of an item that has its own clause
        else:
            text = f"{problem['msg'][0].lower()}{problem['msg'][1:]} (got {problem['input']!r:.60})"
        clauses.append(f"{field}: {text}" if field else text)
    return "; ".join(clauses)
