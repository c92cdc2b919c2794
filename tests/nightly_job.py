"""A small job that fills every variable of the cube, and what two runs of it must have in common."""

from cvagraph_storage.folder import RunFolder
from cvagraph_storage.manifest import read_manifest
from tests.jobs import flat, forward, option, small_job, swap

NETTING_SETS = [
    {"netting_set": "PLAIN", "counterparty": "CPTY"},
    {"netting_set": "GROSS", "counterparty": "CPTY", "netting": False},
    {"netting_set": "MARGINED", "counterparty": "FUND", "collateral": "two-way", "margin_period": "14D"},
]
TRADES = [
    swap("PAYER", netting_set="PLAIN"),
    swap("RECEIVER", netting_set="PLAIN", side="receive", maturity="2027-01-15"),
    forward("BOUGHT", netting_set="GROSS"),
    forward("SOLD", netting_set="GROSS", side="short", strike=90),
    option("CALL", netting_set="MARGINED"),
    swap("HEDGE", netting_set="MARGINED", notional=2e6),
]
COUNTERPARTIES = [
    {"counterparty": "CPTY"},
    {"counterparty": "FUND", "wrong_way": "share", "share": "S", "b": -2},
]


def curves(rate=0.03, hazard=0.02):
    return [flat("EUR", rate), flat("CPTY", hazard, "hazard"), flat("FUND", 0.05, "hazard")]


def nightly_job(paths=1000, block_paths=128, **tables):
    """By default in 8 blocks, the last part full."""
    usual = {"curves": curves(), "counterparties": COUNTERPARTIES, "netting_sets": NETTING_SETS}
    simulation = {"paths": paths, "block_paths": block_paths, "grid": "10x6M"}
    return small_job(tables.pop("trades", TRADES), simulation, **usual | tables)


def saved(job, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in job.files().items():
        (folder / name).write_bytes(data)
    return folder


def digits(run):
    """Every byte of a complete run's tables, and the fingerprint of its cube."""
    folder = RunFolder(run)
    manifest = read_manifest(folder)
    assert manifest["state"] == "complete"
    tables = {name: folder.read_bytes(f"{name}.csv") for name in manifest["tables"]}
    return tables | {"cube": manifest["receipts"], "totals": manifest["totals"]}
