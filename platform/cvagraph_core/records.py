"""The base of every input row. A field is a column: its type says how cells are read, its docstring
is the column's entry in the input reference, and its default is what an empty cell means."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from cvagraph_core.parsing import PARSER
from cvagraph_core.problems import SharedCauseError

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _OneAtATime(ModelMetaclass):
    """Pydantic parses a record's source for its docstrings, and a worker imports on several threads."""

    def __new__(cls, *definition: Any, **options: Any) -> Any:
        with PARSER:
            return super().__new__(cls, *definition, **options)


class Record(BaseModel, metaclass=_OneAtATime):
    """One frozen, validated row of an input table, or one section of job.toml."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    unread_terms: ClassVar[tuple[str, ...]] = ()
    """Terms that such a row can have. A header like one of them is refused, unless it is a column."""
    everyday_columns: ClassVar[tuple[str, ...]] = ()
    """Columns whose names are common in users' own labels. No other header is taken for one, and on a row
    that has no such column it draws only a warning."""


class ColumnError(ValueError):
    """Raised by a record's validator to blame one column for a rule that spans several."""

    def __init__(self, column: str, message: str) -> None:
        super().__init__(message)
        self.column = column


@dataclass(frozen=True)
class AlsoRead:
    """Marks a column whose cells may be of another `kind` too, which the record turns into its own."""

    kind: type


class Stated(float):
    """A number that came with its unit, such as 125%, so that its size is no slip."""


@dataclass(frozen=True)
class Plausible:
    """Marks a decimal, such as a rate, whose size beyond `limit` betrays a slip of units."""

    limit: float
    unless_stated: bool = False

    def check(self, value: float) -> float:
        if abs(value) > self.limit:
            raise SharedCauseError(units_advice(value), UNITS)
        return value

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        def validate(given: object, as_number: Any) -> float:
            value = as_number(given)
            return value if self.unless_stated and isinstance(given, Stated) else self.check(value)

        return core_schema.no_info_wrap_validator_function(validate, handler(source))


UNITS = "units"


def units_advice(value: float) -> str:
    return (
        f"{value:g} would mean {value:,.0%}. Check the units: "
        f"write {value / 100:g} or {value:g}% for a percentage, or {value:g}bp for basis points"
    )


Currency = Annotated[str, StringConstraints(to_upper=True, pattern=r"^[A-Za-z]{3}$")]
Rate = Annotated[float, Plausible(1.0, unless_stated=True)]
Fraction = Annotated[float, Plausible(1.0), Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
