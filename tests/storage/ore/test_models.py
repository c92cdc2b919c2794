"""ORE's model and simulation, as a job's factors and settings."""

from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cvagraph_core.models.vol import Vol
from cvagraph_storage.ore.models import short_rate_vol, state_vol
from tests.storage.ore.synthetic_curves import tag
from tests.storage.ore.synthetic_run import Run, csa, fx_forward, leg, trade
from tests.storage.ore.test_market import AS_OF, IN_EUR, imported, refusal


def on_day(vol, days):
    ends = [(end - AS_OF).days for end in vol.ends]
    return np.array(vol.values)[np.minimum(np.searchsorted(ends, days), len(vol.values) - 1)]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0.001, 0.2), st.sampled_from([-0.2, 1]), st.floats(0.002, 0.02), st.integers(200, 3000))
def test_hagans_state_keeps_its_variance(size, sign, later, step):
    """In Hull and White's terms it is the integral of (σ exp(a t))²."""
    reversion, horizon, days = size * sign, AS_OF + timedelta(7300), np.arange(7300) + 0.5
    alpha = Vol((0.01, later), (AS_OF + timedelta(step), horizon))
    sigma = short_rate_vol(alpha, reversion, AS_OF, horizon)
    ours = np.cumsum((on_day(sigma, days) * np.exp(reversion * days / 365)) ** 2)
    theirs = np.cumsum(on_day(alpha, days) ** 2)
    ends = [(end - AS_OF).days - 1 for end in sigma.ends]
    assert_allclose(ours[ends], theirs[ends], rtol=1e-5)
    assert_allclose(ours[365:], theirs[365:], rtol=2e-3)
    assert_allclose(on_day(state_vol(sigma, reversion, AS_OF, horizon), days), on_day(alpha, days), rtol=1e-5)


def test_the_job_keeps_ores_settings(tmp_path):
    settings = imported(IN_EUR, tmp_path)[0].settings
    simulation, metrics = settings.simulation, settings.metrics
    assert (simulation.paths, simulation.seed, simulation.sampler) == (256, 7, "sobol")
    assert (list(metrics.pfe), metrics.cva_rule, metrics.own_name) == ([0.99], "end", "BANK")
    # 29 February 2020 is a Saturday, and 31 May 2021 is Memorial Day.
    assert len(simulation.grid) == 26
    assert (simulation.grid[1], simulation.grid[6]) == (date(2020, 3, 2), date(2021, 6, 1))


def test_a_correlation_with_the_inverse_rate_changes_sign(tmp_path):
    run = Run.of(fx_forward("A", "USD", 1.2)).changed("simulation.xml", "FX:USDEUR", "FX:EURUSD")
    rows = imported(run, tmp_path)[1].files["correlations.csv"].decode().split()
    assert rows[1:] == ["EUR,USD,0.4", "EUR,USDEUR,0.2"]


def test_the_close_out_lag_is_the_margin_period(tmp_path):
    run = Run(IN_EUR.files | {"netting.xml": tag("NettingSetDefinitions", csa("SET", "1W", 1e5))})
    book, job = imported(
        run.changed("simulation.xml", "<Seed>", "<CloseOutLag>2W</CloseOutLag><Seed>"), tmp_path
    )
    assert str(book.netting_sets["SET"].margin_period) == "2W"
    assert book.settings.metrics.flows_in_margin_period == "returned"
    remarks = " ".join(map(str, job.remarks))
    assert all(words in remarks for words in ("close-out lag", "StickyDate", "against discounted values"))


def test_a_margin_period_that_a_holiday_shortens_in_ore_is_warned_of(tmp_path):
    """Boxing Day moves, which puts its call and the next between dates. So is the first date's."""
    run = Run(IN_EUR.files | {"netting.xml": tag("NettingSetDefinitions", csa("SET", "2W"))})
    _, job = imported(run.changed("simulation.xml", "26,3M", "15W,17W,19W,21W"), tmp_path)
    assert "on 3 of its 4 dates" in " ".join(map(str, job.remarks))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("26,3M", "9999999,1D", "A grid needs"),
        ("<Calibrate>false", "<Calibrate>true", "Only vols are calibrated"),
        ("<Seed>", "<Novelty>1</Novelty><Seed>", "Novelty"),
        ("<Equity>GLIDER</Equity>", "", "GLIDER"),
    ],
)
def test_what_the_model_lacks_is_refused_with_its_line(tmp_path, old, new, words):
    message = refusal(IN_EUR.changed("simulation.xml", old, new), tmp_path)
    assert words in message
    assert "simulation.xml line" in message


CIR = {"StartValue": 0.01, "LongTermValue": 0.012, "ReversionValue": 0.3, "Volatility": 0.08}
GAUSSIAN = {
    "Volatility": tag("InitialValue", 0.01) + tag("VolatilityType", "HullWhite"),
    "Reversion": tag("InitialValue", 0.3) + tag("ReversionType", "HullWhite"),
}


def with_moving_spread(model, terms):
    premiums = tag("FixedLegData", Rates=tag("Rate", 0.01))
    premiums = leg("Fixed", premiums, "true", "EUR", 1e7, "3M", "A360", "2019-12-20", "2024-12-20")
    models = tag("CreditNames", CreditName="BUYER") + tag(
        "CreditModels", tag(f'{model} name="default"', **terms)
    )
    run = Run.of(trade("CDS", "CreditDefaultSwap", premiums, CreditCurveId="BUYER"))
    run = run.changed("simulation.xml", "<BootstrapTolerance>", models + "<BootstrapTolerance>")
    return run.changed("simulation.xml", "IR:USD", "CR:BUYER")


def test_a_cir_intensity_keeps_its_parameters_and_correlations(tmp_path):
    model = imported(with_moving_spread("CIR", CIR), tmp_path)[0].model
    factor = model.spreads["BUYER"].factor
    assert (factor.spot, factor.long_run, factor.mean_reversion, *factor.vol.values) == tuple(CIR.values())
    assert model.state.correlation[model.component["EUR"], model.component["BUYER"]] == 0.4


def test_a_gaussian_intensity_keeps_its_vol_today_and_a_calibrated_one_is_refused(tmp_path):
    factor = imported(with_moving_spread("LGM", GAUSSIAN), tmp_path)[0].model.spreads["BUYER"].factor
    assert (factor.vol.values[0] * factor.spot**0.5, factor.mean_reversion) == pytest.approx((0.01, 0.3))
    assert "cannot be calibrated" in refusal(
        with_moving_spread("CIR", CIR | {"CalibrationType": "BestFit"}), tmp_path
    )
