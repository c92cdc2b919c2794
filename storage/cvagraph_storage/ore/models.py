"""ORE's cross-asset model, as the dynamics of a job's factors."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import Literal

import numpy as np

from cvagraph_core.arrays import DAYS_PER_YEAR
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.tenor import Tenor
from cvagraph_core.models.gaussian import decay_integral
from cvagraph_core.models.vol import Vol
from cvagraph_core.problems import Problem
from cvagraph_storage.ore import vocabulary
from cvagraph_storage.ore.correlations import Mixes, correlation_rows
from cvagraph_storage.ore.credit_models import Intensity, like_gaussian, square_root_intensity
from cvagraph_storage.ore.hull_white import RateDriver, correlation, numbers, rate_drivers
from cvagraph_storage.ore.market.dates import tenor_or_date, unadjusted
from cvagraph_storage.ore.market.instruments import period
from cvagraph_storage.ore.market.sources import refuse_unread
from cvagraph_storage.ore.market.vols import items
from cvagraph_storage.ore.xml import Element

_HAGAN_MISS = 1e-4
"""The share by which the state's standard deviation may be off inside one piece of a Hull-White vol."""
_SHORTEST_PIECE = 30
"""Days."""
_LARGEST_EXPONENT = 50.0
_LEAST_REVERSION = 1e-6
"""An `ou` factor needs some, and so little changes no vol by 1e-4 of itself in a century."""
_is_hagan = vocabulary.one_of({"Hagan": True, "HullWhite": False})


@dataclass(frozen=True)
class Dynamics:
    element: Element
    model: str
    vol: Vol
    mean_reversion: float | None = None
    is_hagan: bool = False
    """Whether ORE's vol is that of the LGM state, which makes the short rate's decay between its dates."""
    fit: Literal["pieces", "level"] | None = None
    options: Sequence[tuple[Tenor | date, Tenor | None]] = ()
    """Those that ORE calibrates to: the expiry and, for a swaption, the term."""
    remarks: Sequence[Problem] = ()
    drivers: Sequence[RateDriver] = ()
    """Of an HWModel."""
    cells: Mapping[str, float | Vol] = field(default_factory=dict)
    """The factor's other columns."""

    def mixes(self, name: str) -> Mixes:
        """For the factor of this name."""
        mixes = [driver.mix for driver in self.drivers] or [np.ones((1, 1))]
        if self.model == "jarrow-yildirim":  # ORE counts the real rate first
            mixes = [np.array([[0.0, 1.0]]), np.array([[1.0, 0.0]])]
        return dict(zip((name, f"{name}.2"), mixes, strict=False))


class Models:
    def __init__(self, root: Element, as_of: date, horizon: date) -> None:
        self._element, self._as_of, self.horizon = root.require("CrossAssetModel"), as_of, horizon
        self.currency = self._element.need("DomesticCcy", vocabulary.currency)

    def rates(self, currency: str) -> Dynamics:
        element = self._chosen("Currencies", "InterestRateModels", currency)
        return _model_of(element, {"LGM": self._lgm, "HWModel": self._hull_white})

    def exchange_rate(self, currency: str) -> Dynamics:
        element = self._chosen("Currencies", "ForeignExchangeModels", currency)
        return _model_of(element, {"CrossCcyLGM": lambda each: self._lognormal(each, "fx")})

    def equity(self, name: str) -> Dynamics:
        element = self._chosen("Equities", "EquityModels", name)
        return _model_of(element, {"CrossAssetLGM": lambda each: self._lognormal(each, "gbm")})

    def commodity(self, name: str) -> Dynamics:
        element = self._chosen("Commodities", "CommodityModels", name)
        return _model_of(element, {"CommoditySchwartz": self._schwartz})

    def inflation(self, name: str) -> Dynamics:
        element = self._chosen("InflationIndices", "InflationIndexModels", name)
        if element.tag in ("DodgsonKainth", "LGM"):
            raise element.error(
                "Dodgson and Kainth's model of inflation is not supported. Use JarrowYildirim."
            )
        return _model_of(element, {"JarrowYildirim": self._jarrow_yildirim})

    def credit(self, name: str, survival: Curve) -> Dynamics | None:
        """None unless ORE moves the name's spreads."""
        if name not in self._element.values("CreditNames/*", vocabulary.name):
            return None

        def restated(element: Element, found: Intensity) -> Dynamics:
            cells = {"spot": found.spot, "long_run": found.long_run}
            return Dynamics(
                element, "cir", found.vol, found.mean_reversion, remarks=found.remarks, cells=cells
            )

        def gaussian(element: Element) -> Dynamics:
            vol, reversion = element.require("Volatility"), element.require("Reversion")
            if _is_calibrated(element, vol):
                raise vol.error("CDS options are not read, so it cannot be calibrated. Set Calibrate to N.")
            sigma, speed = self._vol(vol), self._constant(element, reversion)
            if reversion.need("ReversionType", _is_hagan):
                sigma, speed = replace(sigma, values=tuple(abs(speed) * each for each in sigma.values)), 0.0
            element.waive_all()
            return restated(element, like_gaussian(element, sigma, speed, survival))

        readers = {"CIR": lambda each: restated(each, square_root_intensity(each)), "LGM": gaussian}
        return _model_of(self._chosen("CreditNames", "CreditModels", name), readers)

    def correlations(self, factors: Mapping[str, tuple[str, Dynamics]]) -> list[dict[str, object]]:
        """`factors` has our name and the dynamics of each of ORE's, such as IR:EUR or FX:USDEUR."""
        within: list[dict[str, object]] = [
            {"first": name, "second": f"{name}.2", "correlation": round(correlation(*own.drivers), 14)}
            for name, own in factors.values()
            if own.drivers[1:]
        ]
        mixes = {key: own.mixes(name) for key, (name, own) in factors.items()}
        return within + correlation_rows(self._element.all("InstantaneousCorrelations/Correlation"), mixes)

    def _chosen(self, listed_in: str, section: str, name: str) -> Element:
        if name not in self._element.values(f"{listed_in}/*", vocabulary.name):
            raise self._element.error(f"{name} is not among its {listed_in}. Add it.")
        by_key = {_key(each, section): each for each in self._element.all(f"{section}/*")}
        if (found := by_key.get(name) or by_key.get("default")) is None:
            raise self._element.error(f"{section} has no model for {name}. Add one.")
        return found

    def _lgm(self, element: Element) -> Dynamics:
        vol, reversion = element.require("Volatility"), element.require("Reversion")
        is_hagan, slope = vol.need("VolatilityType", _is_hagan), self._constant(element, reversion)
        dynamics = Dynamics(element, "hull-white", self._vol(vol), slope, is_hagan)
        if reversion.need("ReversionType", _is_hagan):  # a straight H(t): no mean reversion, and a scale
            if not is_hagan:
                raise reversion.error("Hagan's reversion goes only with Hagan's volatility. Change one.")
            scaled = Vol(tuple(abs(slope) * value for value in dynamics.vol.values), dynamics.vol.ends)
            dynamics = replace(dynamics, vol=scaled, mean_reversion=0.0, is_hagan=False)
        elif not -0.1 <= slope <= 2:
            raise reversion.error("A mean reversion must be from -0.1 to 2.")
        elif is_hagan:
            dynamics = replace(dynamics, vol=short_rate_vol(dynamics.vol, slope, self._as_of, self.horizon))
        # Shifting and scaling H(t) change the numeraire, and no price.
        element.waive("ParameterTransformation", "FloatSpreadMapping")
        return self._with_calibration(dynamics, vol, "CalibrationSwaptions")

    def _hull_white(self, element: Element) -> Dynamics:
        first, *others = drivers = rate_drivers(element, self._in_pieces)
        model = "hull-white-2f" if others else "hull-white"
        return Dynamics(element, model, first.vol, first.mean_reversion, drivers=drivers)

    def _jarrow_yildirim(self, element: Element) -> Dynamics:
        real, vol = element.require("RealRate"), element.require("Index/Volatility")
        for parameter in (vol, real.require("Volatility"), real.require("Reversion")):
            if _is_calibrated(element, parameter):
                raise parameter.error(
                    "Inflation options are not read, so it cannot be calibrated. Set Calibrate to N, "
                    "and give its value."
                )
        if element.get("LinkRealToNominalRateParams", vocabulary.boolean):
            raise element.error(
                "A real rate that takes the nominal rate's parameters is not supported. Give its own."
            )
        element.waive("Currency", "CalibrationBaskets", "CalibrationConfiguration")
        element.waive("IgnoreDuplicateCalibrationExpiryTimes", "LinkedRealRateVolatilityScaling")
        rate = self._lgm(real)
        return Dynamics(
            element, "jarrow-yildirim", self._vol(vol), rate.mean_reversion, cells={"real_vol": rate.vol}
        )

    def _lognormal(self, element: Element, model: str) -> Dynamics:
        element.waive("DomesticCcy", "Currency")
        sigma = element.require("Sigma")
        return self._with_calibration(Dynamics(element, model, self._vol(sigma)), sigma, "CalibrationOptions")

    def _schwartz(self, element: Element) -> Dynamics:
        reversion = self._constant(element, element.require("Kappa"))
        if reversion < 0:
            raise element.error("A negative Kappa is not supported.")
        element.waive("DriftFreeState")
        dynamics = replace(self._lognormal(element, "ou"), mean_reversion=max(reversion, _LEAST_REVERSION))
        if (season := element.find("Seasonality")) is None:
            return dynamics
        if not _is_calibrated(element, season):
            scale = math.exp(min(self._constant(element, season), _LARGEST_EXPONENT))
            return replace(dynamics, vol=Vol((scale * dynamics.vol.values[0],)))
        dynamics = self._with_calibration(dynamics, season, "CalibrationOptions")
        season.waive_all()
        remark = season.problem(
            "ORE fits a vol for each delivery date. Here the vol steps in time to fit the same options, "
            "so exposure before a delivery differs."
        )
        return replace(dynamics, remarks=[*dynamics.remarks, *[remark] * (dynamics.fit == "pieces")])

    def _constant(self, model: Element, parameter: Element) -> float:
        values = set(parameter.need("InitialValue", numbers))
        if len(values) > 1:
            raise parameter.error("It changes with time, which is not supported. Give one value.")
        if _is_calibrated(model, parameter):
            raise parameter.error("Only vols are calibrated here. Set Calibrate to N, and give its value.")
        parameter.waive("ParamType", "TimeGrid")
        return values.pop()

    def _vol(self, parameter: Element) -> Vol:
        return self._in_pieces(parameter, tuple(map(abs, parameter.need("InitialValue", numbers))))

    def _in_pieces(self, parameter: Element, values: tuple[float, ...]) -> Vol:
        if not _is_piecewise(parameter) or len(set(values)) == 1:
            parameter.waive("TimeGrid")
            return Vol(values[:1])
        days = [round(time * DAYS_PER_YEAR) for time in parameter.need("TimeGrid", numbers)]
        if len(days) != len(values) - 1 or any(b <= a for a, b in pairwise([0, *days, 150 * 365])):
            raise parameter.error(
                "TimeGrid needs rising times, at least a day apart, and one fewer than the values."
            )
        return Vol(values, tuple(self._as_of + timedelta(day) for day in (*days, days[-1] + 365)))

    def _with_calibration(self, dynamics: Dynamics, parameter: Element, path: str) -> Dynamics:
        element = dynamics.element
        element.waive("CalibrationStrategy")
        if not _is_calibrated(element, parameter):
            element.waive(path)
            return dynamics
        basket, remarks = element.require(path), []
        expiries = basket.need("Expiries", lambda text: list(map(tenor_or_date, items(text))))
        terms: list[Tenor | None] = [None] * len(expiries)
        if path == "CalibrationSwaptions":
            terms = basket.need("Terms", lambda text: list(map(period, items(text))))
        if len(terms) != len(expiries):
            raise basket.error("Expiries and Terms must be equally many.")
        if not all(strike.upper() in ("ATM", "ATMF") for strike in basket.get("Strikes", items, [])):
            remarks.append(basket.problem("The model is calibrated at the money, and not at these Strikes."))
        if _is_piecewise(parameter) and element.need("CalibrationType", str).lower() != "bootstrap":
            remarks.append(
                parameter.problem("The calibrated vol steps at the options' expiries, and not on TimeGrid.")
            )
        live = (
            each
            for each in zip(expiries, terms, strict=True)
            if unadjusted(each[0], self._as_of) > self._as_of
        )
        if not (options := list(dict.fromkeys(live))):
            raise basket.error("Every option has expired. Add a later one.")
        return replace(
            dynamics, fit="pieces" if _is_piecewise(parameter) else "level", options=options, remarks=remarks
        )


def _model_of(element: Element, readers: Mapping[str, Callable[[Element], Dynamics]]) -> Dynamics:
    if element.tag not in readers:
        raise element.error(f"This model is not supported. Use {' or '.join(readers)}.")
    dynamics = readers[element.tag](element)
    refuse_unread(element)
    return dynamics


def _key(element: Element, section: str) -> str:
    keys = [
        element.attribute(name, vocabulary.name) for name in ("key", "ccy", "foreignCcy", "name", "index")
    ]
    key = next(filter(None, keys), "")
    return key.partition("-")[0] if section == "InterestRateModels" else key


def _is_piecewise(parameter: Element) -> bool:
    return parameter.get("ParamType", vocabulary.one_of({"Constant": False, "Piecewise": True}), False)


def _is_calibrated(model: Element, parameter: Element) -> bool:
    kinds = vocabulary.one_of(
        {"None": False, "Bootstrap": True, "BestFit": True, "FirstBestFitThanBootstrap": True}
    )
    is_asked = parameter.get("Calibrate", vocabulary.boolean, False)
    return model.get("CalibrationType", kinds, False) and is_asked


def short_rate_vol(state_vol: Vol, reversion: float, as_of: date, horizon: date) -> Vol:
    """Hagan's α(t) as Hull and White's σ(t) = α(t) exp(−a t), in pieces, up to the horizon.

    At the end of each piece the state has exactly its variance in ORE, ∫α², so bonds have the same law.
    """
    if not reversion:
        return state_vol
    values, ends = [], []
    for alpha, first, last in _pieces(state_vol, as_of, horizon):
        while first < last:
            # Inside a piece of h years at time t, the variance is off by a share of about a h² / 4t.
            step = max(math.sqrt(8 * _HAGAN_MISS * DAYS_PER_YEAR * first / abs(reversion)), _SHORTEST_PIECE)
            end = first + math.ceil((last - first) / math.ceil((last - first) / step))
            values.append(float(f"{alpha / _growth(reversion, first, end):.7g}"))
            ends.append(as_of + timedelta(end))
            first = end
    return Vol(tuple(values), tuple(ends))


def state_vol(vol: Vol, reversion: float, as_of: date, last_end: date) -> Vol:
    """The α(t) with the same pieces, and the same variance at their ends. A flat vol is one piece."""
    pieces = list(_pieces(vol, as_of, last_end))
    return Vol(
        tuple(sigma * _growth(reversion, first, last) for sigma, first, last in pieces),
        tuple(as_of + timedelta(last) for *_, last in pieces),
    )


def _pieces(vol: Vol, as_of: date, horizon: date) -> Iterator[tuple[float, int, int]]:
    """Each value, with its first and last day. The last reaches the horizon."""
    ends = [(unadjusted(end, as_of) - as_of).days for end in vol.ends] or [0]
    ends[-1] = max(ends[-1], (horizon - as_of).days)
    return zip(vol.values, [0, *ends], ends, strict=False)


def _growth(reversion: float, first: int, last: int) -> float:
    """The root mean square of exp(a t) between two days."""
    start, span = first / DAYS_PER_YEAR, (last - first) / DAYS_PER_YEAR
    return math.exp(reversion * start) * math.sqrt(float(decay_integral(-2 * reversion, span)) / span)
