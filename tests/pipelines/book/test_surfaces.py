"""What a job is told about its vol surfaces."""

import pytest

from cvagraph.book.book import load_book
from cvagraph_core.problems import InputError
from tests.jobs import ALL_FACTORS, option, small_job
from tests.surfaces import CAPS, EQUITY, FX, SURFACES, cap, delta_smile, price_smile, rate_smile, swaption


def book(quotes, trades=()):
    return load_book(small_job(list(trades) or [option()], vol_surfaces=quotes, factors=ALL_FACTORS))


@pytest.mark.parametrize(
    ("quotes", "complaint"),
    [
        (price_smile("SS", "1Y", {100: 0.2}), 'row 2, factor: "SS" is unknown'),
        (price_smile("S", "1Y", {100: 20}), "row 2, vol: 20 would mean 2,000%"),
        (price_smile("S", "2020-01-01", {100: 0.2}), "row 2, expiry: 2020-01-01 is not after"),
        (EQUITY[:1] * 2, "row 3, expiry: this option is quoted twice"),
        (rate_smile("cap", "5Y", {3: 0.007}), "row 2, strike: 3 would mean 300%"),
        (rate_smile("cap", "5Y", {0.03: 0.7}), "row 2, vol: 0.7 would mean 70%"),
        (rate_smile("cap", "3M", {0.03: 0.007}), "row 2, expiry: so short a cap"),
        (rate_smile("cap", "5Y", {0.03: 0.2}, vol_type="shifted-lognormal"), "row 2, shift:"),
        (rate_smile(None, "5Y", {0.03: 0.007}), "row 2, tenor: a swaption needs this"),
        (CAPS + rate_smile("caplet", "1Y", {0.03: 0.007}), "row 8, instrument: an earlier quote"),
        (
            rate_smile("swaption", "140Y", {None: 0.007}, tenor="100Y"),
            "row 2, expiry: it ends over 120 years",
        ),
        (price_smile("S", "1Y", {-200: 0.2}, strike_type="offset"), "row 2, strike: it takes the forward"),
        (rate_smile("swaption", "1Y", {None: 0.007}, tenor="1D"), "row 2, tenor: 1D is too short"),
        (FX[:2], "row 3, strike_type: each delta needs"),
        (delta_smile("1Y", 0.1, 0.01, 0.002, delta_type=None), "row 3, delta_type: is required"),
        (delta_smile("1Y", 0.1, 0.3, 0.002), "row 3, vol: the quotes give the 25-delta put a vol of -0.048"),
        (FX + price_smile("USDEUR", "1Y", {None: 0.1}), "row 8, factor: this pair is also quoted as EURUSD"),
    ],
)
def test_a_bad_quote_is_refused_with_its_row_and_column(quotes, complaint):
    with pytest.raises(InputError) as refusal:
        book(quotes)
    assert complaint in str(refusal.value)


@pytest.mark.parametrize(
    ("quotes", "trade", "warning"),
    [
        (price_smile("S", "2Y", {95: 0.2, 100: 0.3, 105: 0.2}), option(), "arbitrage between the strikes"),
        (EQUITY[:3] + price_smile("S", "2Y", {100: 0.1}), option(), "calendar arbitrage"),
        (
            CAPS[:3] + rate_smile("cap", "3Y", {0.03: 0.002}),
            cap(maturity="2027-01-15"),
            "no caplet vol reprices",
        ),
        (price_smile("S", "2Y", {100: 0.3, 110: 0.05}), option(payoff="digital-call"), "held to its bounds"),
        (EQUITY, option(strike=300), "The strike of OPTION is far outside"),
        (EQUITY[:3], option(), "The expiry of OPTION is far outside"),
        (SURFACES, swaption(maturity="2046-01-15"), "The tenor of SWAPTION is far outside"),
        (EQUITY, cap(), "There are no EUR-FLAT-3M cap vols in vol_surfaces, so the model's are used for CAP"),
        (CAPS, cap(index="ESTR", start="2025-02-03"), "so those of EUR-FLAT-3M are used for CAP"),
        (SURFACES, swaption(exercises="2026-01-15 2027-01-15"), "serve only plain European options"),
        (rate_smile("cap", "5Y", {0.03: 0.3}, vol_type="lognormal"), cap(strike=-0.01), "no time value"),
    ],
)
def test_a_doubtful_surface_or_trade_is_warned_of(quotes, trade, warning):
    assert any(warning in each for each in book(quotes, [trade]).warnings)


def test_sound_surfaces_that_cover_the_trades_draw_no_warning():
    trades = [option(), cap(), swaption(), option("FX", underlying="USDEUR", strike=0.9)]
    assert not book(SURFACES, trades).warnings
