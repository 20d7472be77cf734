"""What is taken off a row before the detector sees it, so that the statistics show only what is left.

    levels          each sensor's reading in standard deviations, less what the covariates explain
    averages        a fast and a slow moving average of each level
    wander          following the sensors that wandered in training
    rounding        the steps in which readings come
    accepting       making what a stream does now into a further normal
    offsets         the way from the training's normal to the nearest other one
    allowances      joins those, and gives each row's `corrections`

None of this decides an alarm: `monitor.alarms` does.
"""
