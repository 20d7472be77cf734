"""A baseline from the means and covariances that a chart holds, for one that learnt none from its rows."""

import numpy as np

from ...alarms.baseline import Baseline
from .lagged_rows import LaggedRows
from .normals.allowances import Allowances
from .normals.levels import SensorLevels
from .options import CalibratedOptions
from .sensor_faults import FaultRules


def baseline_from_moments(
    lagged: LaggedRows,
    levels: SensorLevels,
    fault_rules: FaultRules,
    allowances: Allowances | None,
    options: CalibratedOptions,
) -> Baseline:
    levels = levels if allowances else levels.given_covariates(lagged.sensors)
    fixed = {column: ends for column, ends in fault_rules.fixed.items() if column not in levels.columns}
    low, high = np.reshape(list(fixed.values()), (-1, 2)).T
    covariance, steps = np.eye(len(levels) + len(fixed)), np.zeros(len(levels) + len(fixed))
    covariance[: len(levels), : len(levels)] = levels.covariance
    if allowances:
        steps[: lagged.sensors] = allowances.rounding.step
    return Baseline.from_moments(
        np.r_[levels.mean, low / 2 + high / 2],
        np.r_[levels.scale, high / 2 - low / 2],
        covariance,
        steps,
        options.alarm_settings(lagged.longest_step and lagged.longest_step / 1.5),  # the usual step, nearly
        wanders=bool(allowances and allowances.wander),
        columns=np.array([*levels.columns, *fixed]),
        width=len(lagged.columns),
        covariates=levels.covariates,
        covariate_mean=levels.covariate_mean,
        slopes=np.pad(levels.slopes, ((0, 0), (0, len(fixed)))),
    )
