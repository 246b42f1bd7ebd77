"""The scenario field that a curve varies."""

from collections.abc import Iterable, Mapping
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple, Self

from tilemcast_env import checks
from tilemcast_env.toolkit import FIELD_NAMES


class Axis(NamedTuple):
    """A field and its values. The field may lie inside another, as `channel.radius_m` does."""

    field: str
    values: tuple[Any, ...]

    @classmethod
    def of(cls, vary: object) -> Self:
        if not isinstance(vary, Mapping) or len(vary) != 1:
            raise ValueError(f"vary takes one field and a list of its values, not {vary!r:.80}")
        [(field, values)] = vary.items()
        if isinstance(values, Mapping) and len(values) == 1:  # as TOML reads `channel.radius_m`
            return cls.of({f"{field}.{inner}": listed for inner, listed in values.items()})
        checks.one_of("field to vary", field, FIELD_NAMES)
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        listed = tuple(values) if is_list else ()
        if not listed:
            raise ValueError(f"vary needs a list of values for {field}, not {values!r:.80}")
        if len(set(map(repr, listed))) < len(listed):
            raise ValueError(f"vary lists a value of {field} twice")
        return cls(field, listed)

    @property
    def top_field(self) -> str:
        return self.field.partition(".")[0]

    def points(self, overrides: Mapping[str, Any]) -> list[dict[str, Any]]:
        """`overrides`, with the field at each of its values."""
        table, _, key = self.field.rpartition(".")
        beside = dict(overrides.get(table, {}) if table else overrides)
        if key in beside:
            raise ValueError(f"{self.field} is both set and varied")
        changed = [beside | {key: value} for value in self.values]
        return [{**overrides, table: fields} for fields in changed] if table else changed

    def value_in(self, scenario: Mapping[str, Any]) -> Any:
        """The value that the field has among a scenario's fields."""
        return reduce(getitem, self.field.split("."), scenario)
