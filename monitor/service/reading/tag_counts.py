"""Telling the operator what became of a chart's single readings."""

import structlog

from ...core.text import listing
from ...ingest.align import Loss
from ...ingest.align.readings import MAX_UNUSED_TAGS, ReadingCounts, is_sensor
from ...ingest.messages.cells import fits_a_label
from ..health import DaemonHealth

UNUSED_BEFORE_PROBLEM = 1000

REMEDIES = {
    Loss.LATE: "raise the chart's lateness, or correct the source's clock",
    Loss.WILD_TIME: "correct the source's clock",
    Loss.UNKNOWN_ALIAS: "have the edge node send its birth messages again",
    Loss.TOO_MANY_TAGS: "name the sensors in columns, or raise max_sensors",
}

log = structlog.get_logger()


class ReadingsWatch:
    def __init__(self, chart: str, health: DaemonHealth) -> None:
        self._chart, self._health = chart, health
        self._used = self._unused = 0
        self._unused_tags: dict[str, None] = {}
        health.set_unknown_tags(chart, ())

    def add(self, counts: ReadingCounts) -> None:
        chart, metrics = self._chart, self._health.metrics
        for reason, count in counts.lost.items():
            metrics.readings_lost.labels(chart, reason.value).inc(count)
            if reason in REMEDIES:
                stream, tag, *_ = counts.first_lost[reason]
                facts = {"reason": reason.value, "stream": stream, "remedy": REMEDIES[reason]}
                facts |= {"tag": tag} if is_sensor(tag) else {}
                log.warning("readings left out", chart=chart, count=count, **facts)
        if counts.first_retimed:
            metrics.readings_retimed.labels(chart).inc(counts.retimed)
            stream, tag, seconds = counts.first_retimed
            log.warning(
                "a tag's clock is wrong", chart=chart, stream=stream, tag=tag, fast_by_seconds=seconds
            )
        if counts.set_back:
            log.warning("a stream's clock was put back", chart=chart)
        self._list_unknown(counts)
        if counts.readings:
            metrics.readings.labels(chart).inc(counts.readings - counts.unused)
            self._check_use(counts)

    def _list_unknown(self, counts: ReadingCounts) -> None:
        """A tag that was renamed shows here, while the sensor under its old name goes dead."""
        new = [tag for tag in counts.unused_tags if tag not in self._unused_tags and fits_a_label(tag)]
        if new := new[: MAX_UNUSED_TAGS - len(self._unused_tags)]:
            self._unused_tags |= dict.fromkeys(new)
            self._health.set_unknown_tags(self._chart, tuple(self._unused_tags))
            remedy = "if one is a sensor's new name, give the chart a rename"
            log.info("unknown tags", chart=self._chart, tags=new, remedy=remedy)

    def _check_use(self, counts: ReadingCounts) -> None:
        """A chart that reads none of its topic's tags is blind, which is a problem of the daemon's health."""
        self._used += counts.readings - counts.unused
        self._unused += counts.unused
        chart, tags, problem = self._chart, list(self._unused_tags), None
        if not self._used and self._unused >= UNUSED_BEFORE_PROBLEM:
            problem = f"Chart {chart} reads none of its topic's tags, which are {listing(tags, 5)}."
            log.warning("no tag is one of the chart's sensors", chart=chart, tags=tags[:5])
        self._health.set_problem(f"tags {chart}", problem)
