"""What every row of the factors table has, and the registry of models."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, ClassVar, Self

from pydantic import model_validator

from cvagraph_core.arrays import Floats, Time
from cvagraph_core.market.market import Market
from cvagraph_core.models.gaussian import Driver, Loading
from cvagraph_core.models.vol import Vol
from cvagraph_core.records import ColumnError, Plausible, Record
from cvagraph_core.registry import Registry

if TYPE_CHECKING:
    from cvagraph_core.models.model import Model
    from cvagraph_core.models.scenarios import Scenarios


class Factor(Record):
    """One source of market risk. It owns its Brownian drivers, and turns the state into its own level."""

    rank: ClassVar[int] = 2
    """Factors are simulated by rank, then name: lower ranks get the sampler's better dimensions."""
    largest_vol: ClassVar[float] = 5.0
    vol_columns: ClassVar[tuple[str, ...]] = ("vol",)
    """The column with the vol of each driver."""

    factor: str
    """The name that trades and correlations use."""
    model: str
    """The dynamics."""
    vol: Vol
    """The factor's own diffusion: `0.2`, or `1Y:0.2 5Y:0.25` with each value holding until its end."""

    @model_validator(mode="after")
    def _vol_is_in_the_right_units(self) -> Self:
        for column in self.vol_columns:
            try:
                Plausible(self.largest_vol).check(max(getattr(self, column).values))
            except ValueError as error:
                raise ColumnError(column, str(error)) from None
        return self

    @property
    def driver_names(self) -> dict[str, str]:
        """As correlations and shifts name them, `EUR`, `EUR.2` and so on, each with its vol's column."""
        return {f"{self.factor}.{k + 1}" if k else self.factor: c for k, c in enumerate(self.vol_columns)}

    def currencies(self) -> tuple[str, ...]:
        """The currencies whose curves and exchange rates the factor needs."""
        return ()

    def flaws(self, market: Market) -> Iterable[tuple[str, str]]:
        """(column, message) for whatever does not fit today's market."""
        for column in self.vol_columns:
            if message := getattr(self, column).flaw(market):
                yield column, message

    def drivers(self, market: Market) -> tuple[Driver, ...]:
        """In the order of `vol_columns`."""
        return tuple(Driver(getattr(self, column).in_model_time(market)) for column in self.vol_columns)

    def level(self, scenarios: "Scenarios", time: Time) -> Floats:
        """(path,): the quoted level, such as a price or a short rate."""
        raise NotImplementedError

    def real_world_shift(self, model: "Model", time: Time, earlier: Loading) -> Loading:
        """The mean of the factor's components under the real-world measure, given that of earlier factors."""
        return {}


FACTORS: Registry[type[Factor]] = Registry("cvagraph_core.models")
