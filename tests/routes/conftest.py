"""The matrix of CSA terms by routes: a test that takes `case` runs on every row of the table."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd
import pytest

import cvagraph
from tests.routes.agreement import MEASURES
from tests.routes.cases import CASES, MARKET, job


@dataclass(frozen=True)
class Runs:
    """All the cases, in one run for each value of `flows_in_margin_period`."""

    by_flows: dict

    def of(self, case):
        return self.by_flows[case.flows]

    def table(self, name):
        return pd.concat([run.table(name) for run in self.by_flows.values()]).set_index("netting_set")

    @cached_property
    def summary(self):
        return self.table("summary")

    @cached_property
    def figures(self):
        return self.summary[MEASURES]


@pytest.fixture(params=CASES, ids=lambda case: case.name)
def case(request):
    return request.param


@pytest.fixture(params=MEASURES)
def measure(request):
    return request.param


@pytest.fixture(scope="session")
def run_cases(client, tmp_path_factory):
    """Takes the arguments of `cases.job`. With `risks`, it is `cvagraph.risk` for those."""

    def run_cases(cases=CASES, risks=None, **changes):
        def run(flows):
            some = job([case for case in cases if case.flows == flows], **changes)
            folder = tmp_path_factory.mktemp("route")
            if risks:
                return cvagraph.risk(some, folder, client, only=risks)
            return cvagraph.run(some, folder, client)

        return Runs({flows: run(flows) for flows in dict.fromkeys(case.flows for case in cases)})

    return run_cases


@pytest.fixture(scope="session")
def base(run_cases):
    return run_cases()


@pytest.fixture(scope="session")
def after_a_fall(run_cases):
    """With the share 10% lower."""
    return run_cases(market=replace(MARKET, spot=0.9 * MARKET.spot))
