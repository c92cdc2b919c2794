"""A row of the counterparties table."""

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from cvagraph_core.market.curve import Curve
from cvagraph_core.market.market import Market
from cvagraph_core.market.pairs import PriceName
from cvagraph_core.records import ColumnError, Fraction, NonNegative, Positive, Record


class Counterparty(Record):
    """A name that may default. Its credit curve is the one of the same name in the curves table."""

    counterparty: str
    """Unique in the job."""
    recovery: Annotated[Fraction, Field(lt=1)] = 0.4
    """The fraction of the exposure that is recovered at default. If the cell is empty and its credit curve
    states one, that one. A column headed LGD is read as one less the recovery."""
    proxy: str | None = None
    """The credit curve to use for a name that has none of its own."""
    wrong_way: str | None = None
    """How default depends on the market: `alpha`, `share`, `value` or `intensity`. Empty: `intensity` if a
    `cir` factor has the counterparty's name, and else only through its shocks and its jump, if it has any."""
    alpha: Positive | None = None
    """For `alpha`: CVA_W is this multiple of CVA_I."""
    share: PriceName | None = None
    """The factor that drives the hazard. For `share`, the S in a·S^b. For `intensity`, a `cir` factor;
    if empty, the one named after the counterparty."""
    a: Positive | None = None
    """For `share` without a credit curve: the a in a·S^b. With a curve, a(t) is fitted to it instead."""
    b: float | None = None
    """For `share`, the power in a·S^b; for `value`, the slope in exp(a(t) + b·V), per unit of currency."""

    @field_validator("wrong_way")
    @classmethod
    def _in_any_case(cls, link: str | None) -> str | None:
        return None if link is None or link.lower() == "none" else link.lower()

    pfe_limit: NonNegative | None = None
    """The most that PFE may reach, at the first level of `metrics.pfe`. Breaches go to breaches.csv."""

    jump_underlying: str | None = None
    """A currency or an equity that falls when the counterparty defaults."""
    jump_at_default: Annotated[Fraction, Field(lt=1)] | None = None
    """The share by which it falls: 0.3 or 30%. A currency falls against all the others."""

    basel_sector: str | None = None
    """For capital (MAR50.16): `1a` sovereigns, `1b` local government, `2` financials, `3` materials, energy
    and industrials, `4` consumer goods, services and transport, `5` technology and telecoms, `6` health,
    utilities and professional services, `7` other."""
    credit_quality: str | None = None
    """For capital: `IG` (investment grade), `HY` (high yield) or `NR` (not rated)."""
    basel_group: str | None = None
    """For SA-CVA: the same for counterparties that are legally related."""
    basel_role: Literal["bilateral", "central", "client"] = "bilateral"
    """A qualifying `central` counterparty bears no CVA capital. A `client` is one that we clear for."""
    basel_risk_weight: Annotated[float, Field(ge=0, le=12.5)] | None = None
    """For default capital under the standardised approach. Default: 100% with a warning, or 2% if
    `central`."""
    basel_pd: Annotated[float, Field(gt=0, lt=1)] | None = None
    """In its place, under the IRB approach: our own estimate of the chance of default in a year."""
    basel_lgd: Fraction | None = None
    """With `basel_pd`. Default: 45% for sovereigns and financials, and otherwise 40%."""
    basel_large_financial: bool = False
    """With `basel_pd`: whether it is an unregulated financial, or one with assets of USD 100 billion."""

    @property
    def is_central(self) -> bool:
        return self.basel_role == "central"

    @model_validator(mode="after")
    def _has_one_approach(self) -> Self:
        if self.basel_pd is not None and self.basel_risk_weight is not None:
            raise ColumnError("basel_pd", "give either this or a basel_risk_weight")
        if self.basel_pd is None and self.basel_lgd is not None:
            raise ColumnError("basel_pd", "is needed with a basel_lgd")
        return self

    @model_validator(mode="after")
    def _jump_is_whole(self) -> Self:
        if self.jump_at_default and not self.jump_underlying:
            raise ColumnError(
                "jump_underlying", "is needed with jump_at_default. Name a currency or an equity"
            )
        if self.jump_underlying and self.jump_at_default is None:
            raise ColumnError("jump_at_default", "is needed with jump_underlying. Give the fall, such as 30%")
        return self

    def following(self, intensities: Collection[str]) -> Self:
        """With the wrong-way model that one of these factors gives it by bearing its name."""
        if self.counterparty not in intensities or "wrong_way" in self.model_fields_set:
            return self
        return self.model_copy(update={"wrong_way": "intensity", "share": None})

    @property
    def intensity_factor(self) -> str | None:
        """Under `intensity`, the factor that its hazard follows."""
        return (self.share or self.counterparty) if self.wrong_way == "intensity" else None

    def survival(self, market: Market) -> Curve | None:
        """Its own credit curve, else its proxy's."""
        return market.survival.get(self.counterparty) or market.survival.get(self.proxy or "")
