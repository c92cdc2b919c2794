"""Capital against a counterparty's default, for each unit of EAD."""

import math

from cvagraph_core.credit.counterparty import Counterparty

MINIMUM_RATIO = 0.08
_LEAST_PD = 0.0005


def irb_capital(pd: float, lgd: float, maturity: float, is_large_financial: bool) -> float:
    """K of the internal ratings-based approach (CRE31.5-7)."""
    from scipy.special import ndtr, ndtri

    weight = math.expm1(-50 * pd) / math.expm1(-50)
    correlation = (0.12 * weight + 0.24 * (1 - weight)) * (1.25 if is_large_financial else 1.0)
    stressed = ndtr((ndtri(pd) + math.sqrt(correlation) * ndtri(0.999)) / math.sqrt(1 - correlation))
    slope = (0.11852 - 0.05478 * math.log(pd)) ** 2
    return float(lgd * (stressed - pd) * (1 + (maturity - 2.5) * slope) / (1 - 1.5 * slope))


def default_capital_rate(party: Counterparty) -> float:
    """Under IRB the maturity adjustment is capped at 1, as the set bears CVA capital too (CRE51.14)."""
    if party.basel_pd is None:
        usual = 0.02 if party.is_central else 1.0
        return MINIMUM_RATIO * (usual if party.basel_risk_weight is None else party.basel_risk_weight)
    pd = party.basel_pd if party.basel_sector == "1a" else max(party.basel_pd, _LEAST_PD)
    foundation = 0.45 if party.basel_sector in ("1a", "2") else 0.4
    return irb_capital(
        pd, foundation if party.basel_lgd is None else party.basel_lgd, 1.0, party.basel_large_financial
    )
