"""ORE's netting set definitions and collateral balances, as rows of the `netting_sets` table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from cvagraph_core.problems import InputError, Problem
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.initial_margin import MarginRun
from cvagraph_storage.ore.portfolio.draft import Cells, Row, as_row, insist
from cvagraph_storage.ore.xml import Element, LineProblem, stream_xml

_direction = words.one_of({"Bilateral": "both", "CallOnly": "they", "PostOnly": "we"})
_NEVER = 1e15
"""The threshold of a counterparty that never posts."""
_MTA_TOLERANCE = 0.1
"""Unequal MTAs pass, with a warning, if they are within this share of the uncollateralised amount."""
_LONGEST_CALL_INTERVAL = 7


@dataclass
class NettingSets:
    rows: list[Row] = field(default_factory=list)
    """One for each set that was asked for, unless it is refused."""
    refused: dict[str, list[Problem]] = field(default_factory=dict)
    """By netting set: the terms that we cannot state, and that would change its figures."""
    warnings: list[Problem] = field(default_factory=list)


def read_netting_sets(
    definitions: Path | None,
    balances: Path | None,
    counterparties: Mapping[str, str],
    currency: str,
    spot: Callable[[str], float],
    margin: MarginRun | None = None,
) -> NettingSets:
    """For the sets in `counterparties`. Raises InputError only for a file that cannot be read at all.

    `spot` gives today's worth of a unit of another currency in the job's `currency`, or raises ValueError.
    """
    defined = _by_name(definitions, "NettingSetDefinitions", counterparties)
    held = _by_name(balances, "CollateralBalances", counterparties)
    result = NettingSets()
    for name, counterparty in counterparties.items():
        terms = _Terms(currency, spot, margin or MarginRun())
        try:
            cells = terms.cells(defined.get(name), held.get(name))
            problems = [each for found in (defined, held) if name in found for each in found[name].unread()]
        except InputError as error:
            cells, problems = {}, list(error.problems)
        if problems:
            result.refused[name] = [_of_set(problem, name) for problem in problems]
        else:
            result.rows.append(as_row({"netting_set": name, "counterparty": counterparty} | cells))
            result.warnings += [_of_set(warning, name) for warning in terms.warnings]
    if definitions and (absent := [name for name in counterparties if name not in defined]):
        more = f" and {len(absent) - 5:,} more" if len(absent) > 5 else ""
        message = f"It does not define {', '.join(absent[:5])}{more}. Such a netting set has no collateral."
        result.warnings.append(LineProblem(definitions.name, None, None, message))
    return result


def _of_set(problem: Problem, name: str) -> Problem:
    return LineProblem(problem.file, problem.row, f"netting set {name}, {problem.column}", problem.message)


def _by_name(path: Path | None, root: str, wanted: Mapping[str, str]) -> dict[str, Element]:
    found: dict[str, Element] = {}
    problems = []
    for element in stream_xml(path, root) if path else ():
        name = element.get("NettingSetId", str) or element.get("NettingSetDetails/NettingSetId", str)
        element.waive("NettingSetDetails", "Counterparty", "RiskWeight")  # trades name the counterparty
        if name is None and not element.is_empty:
            problems.append(element.problem("It has no NettingSetId. Add one."))
        elif name in found:
            problems.append(element.problem(f"{name} is also on line {found[name].line}. Remove one."))
        elif name and name in wanted:
            found[name] = element
    if problems:
        raise InputError(problems)
    return found


def _amount(text: str) -> float:
    if (amount := words.number(text)) < 0:
        raise ValueError(f"{words.quoted(text)} must not be negative")
    return amount


@dataclass
class _Terms:
    currency: str
    spot: Callable[[str], float]
    margin: MarginRun
    warnings: list[Problem] = field(default_factory=list)

    def cells(self, definition: Element | None, balance: Element | None) -> Cells:
        if definition is None or not definition.get("ActiveCSAFlag", words.boolean, True):
            for each in (definition, balance):
                if each is not None:
                    each.waive_all()
            if balance is not None and any(
                balance.get(tag, words.number) for tag in ("VariationMargin", "InitialMargin")
            ):
                self.warnings.append(
                    balance.problem("The set has no active CSA, so its balance plays no part.")
                )
            return {}
        csa = definition.require("CSADetails")
        self._check_calls(csa)
        amounts = self._amounts(csa)
        rate = self._rate(csa, "CSACurrency", any(0 < abs(each) < _NEVER for each in amounts.values()))
        cells: Cells = {"collateral": "two-way" if "own_threshold" in amounts else "one-way"}
        cells |= {column: amount * rate for column, amount in amounts.items()}
        cells["margin_period"] = csa.need("MarginPeriodOfRisk", words.tenor)
        if balance is not None:
            held = balance.get("VariationMargin", words.number)
            cells["balance"] = held and held * self._rate(balance, "Currency", True)
            balance.waive("Currency")
        return cells | self._initial_margin(csa, balance)

    def _amounts(self, csa: Element) -> dict[str, float]:
        """ORE adds the independent amount to the value before the thresholds, which shifts them both."""
        posts = csa.get("Bilateral", _direction, "both")
        theirs, ours = (csa.get(f"Threshold{side}", _amount, 0.0) for side in ("Receive", "Pay"))
        insist(csa, "IndependentAmount/IndependentAmountType", str.upper, "FIXED", "an amount that varies")
        independent = csa.get("IndependentAmount/IndependentAmountHeld", words.number, 0.0)
        amounts = {
            "threshold": _NEVER if posts == "we" else theirs,
            "minimum_transfer": self._mta(csa, theirs),
        }
        if posts != "they":
            amounts["own_threshold"] = ours
        if posts == "both" and not (theirs or ours):
            return amounts | {"independent_amount": independent}
        amounts["threshold"] -= independent
        if posts != "they":
            amounts["own_threshold"] += independent
        if min(amounts.values()) < 0:
            raise csa.require("IndependentAmount").error(
                "An amount above the threshold is supported only if both sides post from zero."
            )
        return amounts

    def _mta(self, csa: Element, threshold: float) -> float:
        called, posted = (
            csa.get(f"MinimumTransferAmount{side}", _amount, 0.0) for side in ("Receive", "Pay")
        )
        message = f"The minimum transfer amounts differ, {called:,.0f} to receive and {posted:,.0f} to pay."
        if abs(called - posted) > _MTA_TOLERANCE * (threshold + max(called, posted)):
            raise csa.error(f"{message} Only one is supported. Make them equal.")
        if called != posted:
            self.warnings.append(csa.problem(f"{message} The first serves for both."))
        return called

    def _rate(self, parent: Element, path: str, matters: bool) -> float:
        if parent.get(path, words.currency, self.currency) == self.currency or not matters:
            return 1.0
        element = parent.require(path)
        message = f"Amounts in {element.text} are turned into {self.currency} once, at today's rate."
        self.warnings.append(element.problem(message))
        return element.value(self.spot)

    def _check_calls(self, csa: Element) -> None:
        for frequency in (
            *csa.all("MarginingFrequency/CallFrequency"),
            *csa.all("MarginingFrequency/PostFrequency"),
        ):
            days = frequency.value(words.tenor).rough_days
            if days > _LONGEST_CALL_INTERVAL:
                raise frequency.error(
                    "Margin is called daily here. Write 1D, and lengthen MarginPeriodOfRisk."
                )
            if days > 1:
                self.warnings.append(frequency.problem("Margin is called daily here, which lowers exposure."))
        for side in ("Receive", "Pay"):
            if csa.get(tag := f"CollateralCompoundingSpread{side}", words.number):
                self.warnings.append(csa.require(tag).problem("A spread on collateral plays no part here."))
        # Collateral earns interest for a day at most between calls, and ORE holds it in the CSA's currency.
        csa.waive("Index", "EligibleCollaterals")

    def _initial_margin(self, csa: Element, balance: Element | None) -> Cells:
        held = None if balance is None else balance.get("InitialMargin", words.number)
        applies, run = csa.get("ApplyInitialMargin", words.boolean), self.margin
        csa.waive("InitialMarginType", "CalculateIMAmount", "CalculateVMAmount", "NonExemptIMRegulations")
        if not (applies and run.sides):
            if applies or held:
                message = "As in ORE's run, initial margin does not lower its exposure. It has no MVA."
                self.warnings.append(csa.problem(message))
            return {}
        if run.needs_balance and balance is not None and held is not None:
            held = balance.need("InitialMargin", _amount) * self._rate(balance, "Currency", True)
        elif run.is_flat:
            raise csa.error("Flat initial margin needs an InitialMargin in the collateral balances. Add one.")
        elif run.needs_balance:
            message = "There is no dimScaling and no InitialMargin balance, so its margin is not scaled."
            self.warnings.append(csa.problem(message))
        posts = csa.get("InitialMarginType", _direction, "both")
        if posts == "they":
            self.warnings.append(csa.problem("We post no initial margin, so it has no MVA, unlike in ORE."))
        return run.cells(posts, held)
