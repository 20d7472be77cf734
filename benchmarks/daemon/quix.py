"""The peer of `throughput`: the same model in Quix Streams, a message at a time. It needs no spcmon.

It does less than the daemon: only T² and SPE, with no check of the input, no metrics and no transactions.
"""

import json
import runpy
import sys
import time
import uuid
from pathlib import Path

import numpy as np
from quixstreams import Application

runpy.run_path(str(Path(__file__).parents[2] / "src/spcmon/_allocator.py"))["reuse_freed_memory"]()
address, topic, folder, count = sys.argv[1], sys.argv[2], Path(sys.argv[3]), int(sys.argv[4])
chart = dict(np.load(folder / "chart.npz"))
columns, components = chart["columns"].tolist(), int(chart["components"])
smoothing, limits, (raise_after, clear_after) = (
    chart[name].tolist() for name in ("smoothing", "limits", "rule")
)
timing = {"count": 0, "messages": []}


def score(message, state):
    z = (np.array([message["values"][name] for name in columns]) - chart["mean"]) / chart["scale"]
    memory = state.get("memory") or {
        "lags": [0.0] * len(chart["coefficients"]),
        "levels": [s[1] for s in smoothing],
        "run": 0,
        "alarm": False,
    }
    terms = np.square(
        (z - np.array(memory["lags"]) @ chart["coefficients"] - chart["intercept"]) @ chart["projection"]
    )
    raw = float(terms[:components].sum()), float(terms[components:].sum())
    statistics = []
    for i, (weight, _, cap) in enumerate(smoothing):
        statistics.append(weight * raw[i] + (1 - weight) * memory["levels"][i])
        memory["levels"][i] = weight * min(raw[i], cap) + (1 - weight) * memory["levels"][i]
    memory["lags"] = z.tolist() + memory["lags"][: -len(z)]
    signal = statistics[0] > limits[0] or statistics[1] > limits[1]
    memory["run"] = memory["run"] + 1 if signal != memory["alarm"] else 0
    turned = memory["run"] >= (clear_after if memory["alarm"] else raise_after)
    if turned:
        memory["alarm"], memory["run"] = not memory["alarm"], 0
    state.set("memory", memory)
    return {"turned": turned, "alarm": memory["alarm"], "t2": statistics[0], "message": message}


def note(result, key, _timestamp, _headers):
    if not timing["count"]:
        timing.update(key=key, wall=time.perf_counter(), cpu=time.process_time())
    timing["count"] += 1
    if key == timing["key"]:
        timing["messages"].append(result["message"])
        timing["t2"] = result["t2"]
    if timing["count"] == count:
        timing.update(
            key=None, wall=time.perf_counter() - timing["wall"], cpu=time.process_time() - timing["cpu"]
        )
        print(json.dumps(timing), flush=True)
        app.stop()


group = f"quix-{uuid.uuid4().hex[:8]}"
app = Application(
    address, consumer_group=group, auto_offset_reset="earliest", state_dir=folder / group, loglevel="ERROR"
)
results = app.dataframe(app.topic(topic)).apply(score, stateful=True).update(note, metadata=True)
results.filter(lambda result: result["turned"]).to_topic(app.topic(f"{group}.events"))
app.run()
