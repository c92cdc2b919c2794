"""ORE's vol surfaces, carried over."""

import json

import pytest

from cvagraph.importing.ore import import_ore
from tests.jobs import values_today
from tests.storage.ore.ore_smiles import TRADES, VALUES, with_smiles

ON_QUOTES = ("equity quoted", "oil quoted", "cap quoted", "floor quoted")
INTERPOLATED = {
    "fx low": 0.005,
    "fx high": 0.005,
    "fx long": 0.01,
    "swaption": 0.001,
    "swaption between": 0.001,
}
"""ORE draws its smiles otherwise between the quotes, so these agree to this share."""


def test_options_are_worth_what_they_are_in_ore(tmp_path):
    book, theirs = (
        import_ore(with_smiles(*TRADES.values()).write(tmp_path)).book,
        json.loads(VALUES.read_text()),
    )
    ours = dict(zip((trade.trade_id for trade in book.trades), values_today(book), strict=True))
    for name, share in (dict.fromkeys(ON_QUOTES, 1e-5) | INTERPOLATED).items():
        assert ours[name] == pytest.approx(theirs[name], rel=share), name


@pytest.mark.parametrize(
    ("file", "old", "new", "reason"),
    [
        ("curves.xml", "<Dimension>Smile", "<Dimension>ATMTriangulated", "triangulation"),
        ("market.txt", "EUR/USD/1Y/25BF", "EUR/USD/1Y/35BF", "each delta needs a risk-reversal and"),
    ],
)
def test_a_surface_that_cannot_be_carried_leaves_its_options_on_the_model(tmp_path, file, old, new, reason):
    imported = import_ore(with_smiles(TRADES["fx low"]).changed(file, old, new).write(tmp_path))
    assert any(reason in warning and "valued in the model" in warning for warning in imported.warnings)
    assert (len(imported.book.trades), "vol_surfaces.csv" in imported.files) == (1, False)
