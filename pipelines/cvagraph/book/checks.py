"""What one table says about another. A row that is already refused causes no second complaint."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from cvagraph.book.credit import closeout_faults, default_flaws
from cvagraph.book.findings import Findings
from cvagraph.book.sizes.market import fixing_slips
from cvagraph.book.sizes.trades import doubtful_rates, trade_slips
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.exposure.netting import NettingSet
from cvagraph_core.market.holidays import CUSTOM
from cvagraph_core.market.index import with_built_in
from cvagraph_core.market.market import Market
from cvagraph_core.market.stubs import family
from cvagraph_core.models.model import Model, currency_flaw
from cvagraph_core.problems import Fault, Problem, unknown
from cvagraph_core.trades.fixing_gaps import NO_FIXING
from cvagraph_core.trades.general_swap import GeneralSwap
from cvagraph_core.trades.trade import MarketNames, Trade, by_product
from cvagraph_core.trades.underlying import currency_pair
from cvagraph_core.valuation.method import METHODS, choose_methods, refusal
from cvagraph_core.xva.wrong_way.model import WRONG_WAY_MODELS, wrong_way_model
from cvagraph_storage.job import JobTables
from cvagraph_storage.settings import Settings
from cvagraph_storage.tables import Table


def names_in(table: Table[Any], column: str) -> set[str]:
    """The column's entries, in good rows and bad."""
    return {getattr(record, column) for record in table.records} | {
        cells.get(column, "") for cells in table.rejected.values()
    }


def identifiers(tables: JobTables, findings: Findings) -> None:
    """Each is used once, and each reference finds one."""
    for table, column in (
        (tables.factors, "factor"),
        (tables.counterparties, "counterparty"),
        (tables.netting_sets, "netting_set"),
        (tables.trades, "trade_id"),
    ):
        findings.refuse(table, repeats(table, column))
    findings.refuse(
        tables.netting_sets, _dangling(tables.netting_sets, "counterparty", tables.counterparties)
    )
    findings.refuse(tables.trades, _dangling(tables.trades, "netting_set", tables.netting_sets))
    findings.refuse(tables.left_out, _dangling(tables.left_out, "netting_set", tables.netting_sets))
    findings.refuse(tables.left_out, _booked_after_all(tables))
    for table in (tables.netting_sets, tables.trades):
        if not (table.records or table.problems or table.rejected):
            findings.problems.append(Problem(table.file, None, None, "has no rows. Add at least one."))


def _booked_after_all(tables: JobTables) -> Iterator[Fault]:
    booked = names_in(tables.trades, "trade_id") if tables.left_out.records else set()
    for position, trade in enumerate(tables.left_out.records):
        if trade.trade_id in booked:
            message = f'"{trade.trade_id}" is in {tables.trades.file} too. Remove one of the two rows.'
            yield Fault(position, "trade_id", message)


def repeats(table: Table[Any], column: str) -> Iterator[Fault]:
    first: dict[str, int] = {}
    for position, record in enumerate(table.records):
        name = getattr(record, column)
        if first.setdefault(name, position) != position:
            message = f'"{name}" is already in row {table.rows[first[name]]}. Rename or remove one.'
            yield Fault(position, column, message)


def _dangling(table: Table[Any], column: str, target: Table[Any]) -> Iterator[Fault]:
    known, messages = names_in(target, column), dict[str, str]()
    for position, record in enumerate(() if target.is_spoilt else table.records):
        if (name := getattr(record, column)) not in known:
            if name not in messages:  # suggestions are slow, and a wrong file would ask for thousands
                messages[name] = unknown(
                    name, known if len(messages) < 50 else (), f"Add it to {target.file}."
                )
            yield Fault(position, column, messages[name])


def job_currency(tables: JobTables, market: Market, findings: Findings) -> None:
    if market.currency not in names_in(tables.curves, "curve") and not tables.curves.is_spoilt:
        message = f"has no discount curve. Add rows named {market.currency} to {tables.curves.file}."
        findings.problems.append(Problem("job.toml", None, "currency", f"{market.currency} {message}"))


def index_settings(tables: JobTables, settings: Settings, findings: Findings) -> None:
    indices = with_built_in(settings.indices)
    for currency, name in settings.market.overnight_indices.items():
        own = [each for each, index in indices.items() if index.overnight and index.currency == currency]
        if name not in own:
            message = unknown(name, own, f"Name an overnight index of {currency}.")
            findings.problems.append(Problem("job.toml", None, "market.overnight_indices", message))
    for name, index in settings.indices.items():
        if flaw := _calendar_flaw(index.calendar, tables):
            findings.problems.append(Problem("job.toml", None, f"indices.{name}.calendar", flaw))


def _calendar_flaw(name: str | None, tables: JobTables) -> str | None:
    if not name or CUSTOM not in name or tables.holidays.is_spoilt:
        return None
    known = {part for each in names_in(tables.holidays, "calendar") for part in each.upper().split("+")}
    lacking = [part for part in name.split("+") if part.startswith(CUSTOM) and part not in known]
    return f"{lacking[0]} has no holidays. List them in {tables.holidays.file}." if lacking else None


def collateral_faults(rows: Sequence[Trade | NettingSet], model: Model) -> Iterator[Fault]:
    market = model.market
    for position, row in enumerate(rows):
        held_in = row.margin_currency if isinstance(row, NettingSet) else None
        if held_in and (flaw := currency_flaw(held_in, market, model.routes)):
            yield Fault(position, "margin_currency", flaw)
        if (currency := row.collateral_currency) is None or currency in market.broken:
            continue
        if flaw := currency_flaw(currency, market, model.routes):
            yield Fault(position, "collateral_currency", flaw)
        elif currency != market.currency and currency not in market.apart:
            message = (
                f"{currency} has one curve for its own rate and for discounting, "
                "so this would change nothing. "
                f"Add a curve for {market.overnight_index(currency) or 'its overnight index'}, "
                "or empty the cell. The collateral's FX risk is set by margin_currency."
            )
            yield Fault(position, "collateral_currency", message)


def idle_collateral_terms(table: Table[NettingSet]) -> Iterator[Fault]:
    for position, terms in enumerate(table.records):
        if terms.collateral is None and terms.margin_period and terms.margin_period.count:
            yield Fault(position, "margin_period", "has no effect until collateral is one-way or two-way.")
        if terms.collateral is None and terms.call_days > 1:
            yield Fault(position, "call_frequency", "has no effect until collateral is set.")
        if terms.collateral == "one-way" and terms.own_threshold:
            yield Fault(position, "own_threshold", "has no effect: we post nothing under one-way collateral.")
        if terms.collateral == "post-only" and terms.threshold:
            yield Fault(position, "threshold", "has no effect: only we post. Ours is own_threshold.")


def counterparties(tables: JobTables, settings: Settings, model: Model, findings: Findings) -> None:
    table, own = tables.counterparties, settings.metrics.own_name
    if own is not None and own not in names_in(table, "counterparty") and not table.is_spoilt:
        message = unknown(own, names_in(table, "counterparty"), f"Add it to {table.file}.")
        findings.problems.append(Problem("job.toml", None, "metrics.own_name", message))
    in_use = names_in(tables.netting_sets, "counterparty") | {own}
    refused = names_in(tables.factors, "factor") - set(model.factors)
    for position, record in enumerate(table.records):
        if record.wrong_way and record.wrong_way not in WRONG_WAY_MODELS:
            findings.refuse(
                table, [Fault(position, "wrong_way", unknown(record.wrong_way, WRONG_WAY_MODELS))]
            )
            continue
        link = wrong_way_model(record)
        flaws = (
            list(link.flaws(model))
            if refused.isdisjoint(link.factors) and not tables.factors.is_spoilt
            else []
        )
        if record.counterparty in in_use:
            is_spoilt = bool(refused) or tables.factors.is_spoilt
            flaws += (
                each
                for each in default_flaws(record, model)
                if not (is_spoilt and each[0] == "jump_underlying")
            )
        if record.counterparty in in_use and not tables.curves.is_spoilt:
            flaws += _credit_curve_flaws(record, record.counterparty == own, tables, model.market)
        findings.refuse(table, (Fault(position, *flaw) for flaw in flaws))
        findings.warn(table, (Fault(position, *note) for note in _idle_cells(record, model.market)))


def _credit_curve_flaws(
    record: Counterparty, is_own: bool, tables: JobTables, market: Market
) -> Iterator[tuple[str, str]]:
    known = {
        *market.survival,
        *market.broken,
        *(cells.get("curve") for cells in tables.curves.rejected.values()),
    }
    if record.proxy is not None and record.proxy not in known:
        yield (
            "proxy",
            unknown(record.proxy, market.survival, "Give it cds or hazard rows in the curves table."),
        )
    elif (
        record.proxy is None
        and record.counterparty not in known
        and (is_own or not wrong_way_model(record).stands_alone)
    ):
        remedy = f"Add cds or hazard rows for it to {tables.curves.file}, or name another curve under proxy."
        yield "counterparty", f'"{record.counterparty}" has no credit curve. {remedy}'


def _idle_cells(record: Counterparty, market: Market) -> Iterator[tuple[str, str]]:
    link = wrong_way_model(record)
    used = {*link.columns, *(["a"] if link.stands_alone and not record.survival(market) else [])}
    for column in sorted(
        {"a", *(column for kind in WRONG_WAY_MODELS.values() for column in kind.columns)} - used
    ):
        if getattr(record, column) is not None:
            reason = (
                "a(t) is fitted to the credit curve" if column == "a" else "this wrong_way does not use it"
            )
            yield column, f"has no effect: {reason}."
    if record.proxy and record.counterparty in market.survival:
        yield "proxy", "has no effect: the counterparty has a curve of its own."


def trades(table: Table[Trade], tables: JobTables, model: Model, findings: Findings) -> list[str]:
    """Check the trades in `table` against the job's market. Returns the name of each one's method."""
    records, methods = table.records, [""] * len(table.records)
    if tables.curves.is_spoilt or tables.factors.is_spoilt:
        return methods
    faults, blocked = _market_faults(records, tables, model)
    faults += _calendar_faults(records, tables)
    faults += collateral_faults(records, model)
    faults += _fee_faults(records, model)
    blocked |= _on_refused_credit(records, tables)
    for product, positions in by_product(records).items():
        faults += _placed(product.faults([records[k] for k in positions], model.market), positions)
    blocked |= {fault.position for fault in faults}
    if tables.fixings.problems:  # what is missing may be among the rows that could not be read
        faults = [fault for fault in faults if not fault.cause.startswith(NO_FIXING)]

    sound = [k for k in range(len(records)) if k not in blocked]
    findings.doubt(table, "trades", trade_slips(table, sound, model))
    findings.warn(table, doubtful_rates(table, model.market))
    findings.warn(table, _past_breaks(records, model.market))
    taken: dict[str, list[int]] = defaultdict(list)
    for position, name in zip(sound, choose_methods((records[k] for k in sound), model), strict=True):
        if name is None:
            faults.append(Fault(position, "type", refusal(records[position], model)))
        else:
            methods[position] = name
            taken[name].append(position)
    for name, positions in taken.items():
        faults += _placed(METHODS[name]().faults([records[k] for k in positions], model), positions)
    valued = sorted(set(sound) - {fault.position for fault in faults})
    faults += _placed(closeout_faults([records[k] for k in valued], tables, model), valued)
    findings.refuse(table, faults)
    return methods


def _calendar_faults(records: Sequence[Trade], tables: JobTables) -> Iterator[Fault]:
    for position, trade in enumerate(records):
        if flaw := _calendar_flaw(vars(trade).get("calendar"), tables):
            yield Fault(position, "calendar", flaw)
        for number, leg in enumerate(trade.legs if isinstance(trade, GeneralSwap) else ()):
            for column in ("calendar", "payment_calendar", "price_calendar"):
                if flaw := _calendar_flaw(vars(leg).get(column), tables):
                    yield Fault(position, column, flaw, leg=number)


def _fee_faults(records: Sequence[Trade], model: Model) -> Iterator[Fault]:
    for position, trade in enumerate(records):
        for currency in (
            {fee.currency for fee in trade.unpaid_fees(model.market)} if trade.has_fees_or_breaks else ()
        ):
            if currency != trade.currency and (flaw := currency_flaw(currency, model.market, model.routes)):
                yield Fault(
                    position, "fee_currency" if currency == trade.fee_currency else "premium_currency", flaw
                )


def _past_breaks(records: Sequence[Trade], market: Market) -> Iterator[Fault]:
    for position, trade in enumerate(records):
        if trade.break_date and trade.break_time(market) < 0 <= market.time(trade.maturity):
            message = "is past, so the trade has ended. If the break was waived, move or remove it."
            yield Fault(position, "break_date", message)


def fixings(tables: JobTables, model: Model, findings: Findings, more: Sequence[Trade] = ()) -> None:
    """The sizes of those that the job's curves or trades could use."""
    market, names = (
        model.market,
        {each for trade in more or tables.trades.records for each in trade.names_by_leg()},
    )
    indices = {name for each in names for name in each.indices if name in market.indices}
    used = {each for name in indices for each in family(market, name)}.union(
        *(each.factors for each in names)
    )
    used |= {name[3:] + name[:3] for name in used if currency_pair(name, market)}
    used |= market.inflation.keys()
    futures = {quote.curve for quote in tables.curves.records if quote.kind == "future"}
    used |= {*market.projections, *(market.overnight_index(name) or "" for name in futures)}
    findings.doubt(tables.fixings, "fixings", fixing_slips(tables.fixings, used, model))


def _on_refused_credit(records: Sequence[Trade], tables: JobTables) -> set[int]:
    """The credit trades whose pool or curve has a row that was refused."""
    refused = {cells.get("pool") for cells in tables.pools.rejected.values()}
    refused |= {cells.get("curve") for cells in tables.curves.rejected.values()}
    if not refused:
        return set()
    return {k for k, trade in enumerate(records) if not refused.isdisjoint(trade.market_names().credit)}


def _placed(faults: Iterable[Fault], positions: Sequence[int]) -> list[Fault]:
    return [replace(fault, position=positions[fault.position]) for fault in faults]


def _market_faults(records: Sequence[Trade], tables: JobTables, model: Model) -> tuple[list[Fault], set[int]]:
    """The faults in currencies and underlyings, and the trades that rest on rows refused elsewhere."""
    refused = names_in(tables.factors, "factor") - set(model.factors)
    refused |= model.market.broken | {cells.get("curve", "") for cells in tables.curves.rejected.values()}
    refused |= {half for name in refused if len(name) == 6 for half in (name[:3], name[3:])} - set(
        model.routes
    )
    alike: dict[MarketNames, list[tuple[int, int]]] = defaultdict(list)
    for position, trade in enumerate(records):
        for leg, names in enumerate(trade.names_by_leg()):
            alike[names].append((position, leg))
    faults, blocked = [], set[int]()
    for names, places in alike.items():
        currencies, factors = names.currencies, names.factors
        halves = (half for name in factors for half in (name[:3], name[3:]))
        if refused.isdisjoint([*currencies, *factors, *halves, *names.inflation]):
            flaws = list(_market_flaws(currencies, factors, model))
            faults += [Fault(position, *flaw, leg=leg) for position, leg in places for flaw in flaws]
        else:
            blocked.update(position for position, _ in places)
    return faults, blocked


def _market_flaws(
    currencies: Sequence[str], factors: Sequence[str], model: Model
) -> Iterator[tuple[str, str]]:
    market = model.market
    for currency in currencies:
        if message := currency_flaw(currency, market, model.routes):
            yield "currency", message
    for name in factors:
        pair = currency_pair(name, market)
        if name in market.inflation:
            yield "underlying", f"{name} is an inflation index. Book an inflation-swap, or a cpi leg."
        elif model.rates(name) or not (pair or name in model.factors):
            known = [other for other in model.factors if not model.rates(other)]
            yield "underlying", unknown(name, known, "Add it to the factors table.")
        elif not pair and not model.factors[name].currencies():
            yield "underlying", f"{name} is a {model.factors[name].model} factor, not a price. Name a price."
        elif message := next(
            filter(None, (currency_flaw(c, market, model.routes) for c in pair or ())), None
        ):
            yield "underlying", message
        elif (quoted := model.quoted_in(name)) != currencies[0]:
            remedy = f"Set the currency to {quoted}: the notional is in units of {pair[0] if pair else name}."
            yield "currency", f"{name} is quoted in {quoted}, not {currencies[0]}. {remedy}"
