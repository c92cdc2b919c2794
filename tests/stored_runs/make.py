"""Store a small run in today's format, for every later release to open: python -m tests.stored_runs.make

Run it once for each new format version. The runs of formats that have been released are never remade.
"""

from pathlib import Path

import cvagraph
from cvagraph_storage.manifest import FORMAT_VERSION
from tests.nightly_job import COUNTERPARTIES, NETTING_SETS, nightly_job

if __name__ == "__main__":
    classes = {"basel_sector": "2", "credit_quality": "IG", "basel_risk_weight": 0.5}
    limited = [COUNTERPARTIES[0] | classes | {"pfe_limit": 1e5}, COUNTERPARTIES[1] | classes]
    sets = [*NETTING_SETS[:2], NETTING_SETS[2] | {"own_initial_margin": "dynamic"}]
    job = nightly_job(paths=48, block_paths=32, counterparties=limited, netting_sets=sets)
    capital = {"enabled": True, "sa_cva": False}
    job = job.with_settings(
        {"simulation": {"exact": True}, "metrics": {"funding_spread": 0.005}, "capital": capital}
    )
    print(cvagraph.run(job, Path(__file__).parent / f"format-{FORMAT_VERSION}"))
