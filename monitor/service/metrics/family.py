"""The declaration of a metric, from which its samples and its row in the manual are made."""

import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

# What the text format cannot carry: NUL ends a parser's input, and a lone surrogate is not UTF-8.
_UNREPRESENTABLE = re.compile("[\x00\ud800-\udfff]")


@dataclass(frozen=True)
class MetricFamily:
    name: str
    type: Literal["gauge", "counter", "histogram"]
    labels: tuple[str, ...]
    help: str

    def metric(self, samples: Iterable[tuple[tuple[str, ...], float]]) -> Metric:
        """A gauge or counter, from each sample's label values and value. Equal labels give one series."""
        kind = CounterMetricFamily if self.type == "counter" else GaugeMetricFamily
        metric = kind(self.name, self.help, labels=self.labels)
        series = {tuple(map(representable, labels)): value for labels, value in samples}
        for labels, value in series.items():
            metric.add_metric(labels, value)
        return metric


@lru_cache(maxsize=2**15)
def representable(label: str) -> str:
    """The label's value in the text format. Where a character is replaced, a checksum keeps names apart."""
    if not _UNREPRESENTABLE.search(label):
        return label
    checksum = zlib.crc32(label.encode(errors="surrogatepass"))
    return _UNREPRESENTABLE.sub("\ufffd", label) + f"~{checksum:08x}"
