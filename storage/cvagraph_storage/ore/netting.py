"""ORE's netting set definitions and collateral balances, as rows of the `netting_sets` table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from cvagraph_core.market.business_days import BusinessDays
from cvagraph_core.problems import InputError, Problem
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.initial_margin import MarginRun
from cvagraph_storage.ore.portfolio.draft import Cells, Row, as_row, insist
from cvagraph_storage.ore.xml import Element, LineProblem, stream_xml

_direction = words.one_of({"Bilateral": "two-way", "CallOnly": "one-way", "PostOnly": "post-only"})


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
        amounts = self._amounts(csa)
        rate = self._rate(csa, "CSACurrency", any(amounts.values()))
        cells: Cells = {"collateral": csa.get("Bilateral", _direction, "two-way")}
        cells |= {column: amount * rate for column, amount in amounts.items()}
        cells["margin_period"] = csa.need("MarginPeriodOfRisk", words.tenor)
        cells |= self._calls(csa) | self._interest(csa)
        if (code := csa.get("CSACurrency", words.currency, self.currency)) != self.currency:
            cells["margin_currency"] = code
        if balance is not None:
            held = balance.get("VariationMargin", words.number)
            cells["balance"] = held and held * self._rate(balance, "Currency", True)
            balance.waive("Currency")
        return cells | self._initial_margin(csa, balance)

    def _amounts(self, csa: Element) -> dict[str, float]:
        """ORE adds the independent amount to the value before the thresholds, which shifts them both."""
        posts = csa.get("Bilateral", _direction, "two-way")
        theirs, ours = (csa.get(f"Threshold{side}", _amount, 0.0) for side in ("Receive", "Pay"))
        insist(csa, "IndependentAmount/IndependentAmountType", str.upper, "FIXED", "an amount that varies")
        independent = csa.get("IndependentAmount/IndependentAmountHeld", words.number, 0.0)
        called, posted = (
            csa.get(f"MinimumTransferAmount{side}", _amount, 0.0) for side in ("Receive", "Pay")
        )
        amounts = {"minimum_transfer": called} | (
            {} if posted == called else {"own_minimum_transfer": posted}
        )
        if posts == "two-way" and not (theirs or ours):
            return {"threshold": 0.0, "own_threshold": 0.0, **amounts, "independent_amount": independent}
        if posts != "post-only":
            amounts["threshold"] = theirs - independent
        if posts != "one-way":
            amounts["own_threshold"] = ours + independent
        if min(amounts.values()) < 0:
            raise csa.require("IndependentAmount").error(
                "An amount above the threshold is supported only if both sides post from zero."
            )
        return amounts

    def _rate(self, parent: Element, path: str, matters: bool) -> float:
        if parent.get(path, words.currency, self.currency) == self.currency or not matters:
            return 1.0
        element = parent.require(path)
        message = f"Amounts in {element.text} are turned into {self.currency} once, at today's rate."
        self.warnings.append(element.problem(message))
        return element.value(self.spot)

    def _calls(self, csa: Element) -> Cells:
        given = [csa.get(f"MarginingFrequency/{side}Frequency", words.tenor) for side in ("Call", "Post")]
        days = [max(BusinessDays.within(each).count, 1) for each in given if each] or [1]
        if len(set(days)) > 1:
            message = (
                "Calls and postings differ in frequency. That of the calls, which sets CVA, serves for both."
            )
            self.warnings.append(csa.require("MarginingFrequency").problem(message))
        return {"call_frequency": str(BusinessDays(days[0]))} if days[0] > 1 else {}

    def _interest(self, csa: Element) -> Cells:
        held, posted = (
            csa.get(f"CollateralCompoundingSpread{side}", words.number, 0.0) for side in ("Receive", "Pay")
        )
        # Collateral earns interest for a day at most between calls, and ORE holds it in the CSA's currency.
        csa.waive("Index", "EligibleCollaterals")
        return {"collateral_spread": held, "own_collateral_spread": posted} if held or posted else {}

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
        posts = csa.get("InitialMarginType", _direction, "two-way")
        if posts == "one-way":
            self.warnings.append(csa.problem("We post no initial margin, so it has no MVA, unlike in ORE."))
        return run.cells(posts, held)
