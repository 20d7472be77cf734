"""What a fit says of the process's capability."""

from typing import Any

import numpy as np

from spcmon._arrays import FloatArray
from spcmon.estimators.quality.assumptions import has_long_tail
from spcmon.estimators.quality.capability import (
    CONFIDENCE,
    Index,
    Specification,
    normal_indices,
    normal_shares_outside,
    percentile_indices,
)

from ...core.errors import InputError
from ..findings import Findings, Table


def capability_findings(
    specification: Specification | None, values: FloatArray, sigma: float, seed: int
) -> Findings:
    """From all the baseline's values, and their short-term sigma."""
    if specification is None:
        return Findings()
    if not np.ptp(values):
        raise InputError("the capability needs values that differ, and the baseline has none")
    mean, overall, count = float(values.mean()), float(values.std(ddof=1)), len(values)
    indices = _named("c", normal_indices(specification, mean, sigma, count))
    indices |= _named("p", normal_indices(specification._replace(target=None), mean, overall, count))
    lower, upper, target = specification
    observed = (
        float(np.mean(lower is not None and values < lower)),
        float(np.mean(upper is not None and values > upper)),
    )
    shares = {
        "within": normal_shares_outside(specification, mean, sigma),
        "overall": normal_shares_outside(specification, mean, overall),
        "observed": observed,
    }
    ppm = {name: {"below": 1e6 * below, "above": 1e6 * above} for name, (below, above) in shares.items()}
    facts: dict[str, Any] = {"lsl": lower, "usl": upper, "target": target, "mean": mean, "method": "normal"}
    facts |= {"sigma_within": sigma, "sigma_overall": overall, "ppm": ppm}
    note = (
        f"Cp and Cpk go by the short-term sigma, and Pp and Ppk by the overall deviation. Outside the "
        f"specification: {sum(ppm['overall'].values()):,.0f} ppm expected, and "
        f"{sum(ppm['observed'].values()):,.0f} observed."
    )
    if has_long_tail(values):
        by_percentiles, family = percentile_indices(specification, values, np.random.default_rng(seed))
        facts |= {"method": "percentile", "distribution": family, "if_normal": _plain(indices)}
        facts["ppm"] = {"observed": ppm["observed"]}
        indices = _named("p", by_percentiles)
        note = (
            f"The values are skewed or heavy-tailed, so Cp and Cpk would mislead. These indices go by the "
            f"percentiles of a fitted {family} distribution. {1e6 * sum(observed):,.0f} ppm lay outside the "
            "specification."
        )
    header = ("index", "value", f"{CONFIDENCE:.0%} from", "to")
    rows = [(name.capitalize(), *(f"{end:.2f}" for end in index)) for name, index in indices.items()]
    table = Table("Capability", header, rows, note, in_terminal=True)
    return Findings(tables=[table], facts={"capability": facts | _plain(indices)})


def _named(prefix: str, indices: dict[str, Index]) -> dict[str, Index]:
    return {prefix + suffix: index for suffix, index in indices.items()}


def _plain(indices: dict[str, Index]) -> dict[str, Any]:
    intervals = {name: [index.low, index.high] for name, index in indices.items()}
    return {**{name: index.value for name, index in indices.items()}, "intervals": intervals}
