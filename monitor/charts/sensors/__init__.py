"""What every chart of sensor rows shares.

A new chart supplies a `Detector` (a model of normal rows, and its statistics) and names it in a subclass of
`SensorChart`. It inherits the rest, in this order:

    fitting/columns, training   which sensors and rows are learnt from
    lagged_rows                 raw readings to standardised rows with their lags
    smoothers, per_sensor       a statistic's memory
    fitting/calibration         limits from held-out rows
    sensor_faults               dead, frozen and moved sensors
    normals                     wander, rounding and accepted normals
    fitting/baseline            what the alarm rule learns of each sensor
    fitting/findings            what a fit has to show
"""

from .chart import SensorChart
from .detector import Detector, Measures, Rows, Sample
from .options import CalibratedOptions

__all__ = ["CalibratedOptions", "Detector", "Measures", "Rows", "Sample", "SensorChart"]
