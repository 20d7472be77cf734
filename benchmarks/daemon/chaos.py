"""Kills, joins, outages and power cuts under load. Exits with 1 unless the events equal replay's."""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

from tests.support.chaos import BROKER, Chaos
from tests.support.kafka import running_broker


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--restarts", type=int, default=1, help="of the broker, by SIGKILL")
    parser.add_argument("--power-cuts", type=int, default=1, help="restarts that lose the input logs' tails")
    parser.add_argument("--outages", type=int, default=2, help="cuts of the connections, and as many stalls")
    parser.add_argument("--nodes", type=int, default=1, help="of the broker; several also fail one at a time")
    parser.add_argument("--streams", type=int, default=12, help="of the chart with a fixed model")
    parser.add_argument("--learners", type=int, default=3, help="streams of the self-starting chart")
    parser.add_argument("--machines", type=int, default=4, help="streams of the gateway that has a rough day")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the logs")
    args = parser.parse_args()
    began = time.monotonic()

    def say(text):
        print(f"{time.monotonic() - began:5.0f} s  {text}", file=sys.stderr)

    with (
        tempfile.TemporaryDirectory() as temporary,
        running_broker(nodes=args.nodes, **BROKER) as broker,
    ):
        folder = args.keep or Path(temporary)
        folder.mkdir(exist_ok=True)
        with Chaos(
            broker,
            folder,
            streams=args.streams,
            learners=args.learners,
            machines=args.machines,
            seed=args.seed,
            say=say,
        ) as chaos:
            found = chaos.run(args.kills, args.restarts, args.outages, args.power_cuts)
    say("done")
    print(json.dumps(found, indent=2))
    sys.exit(any(found["faults"].values()))


if __name__ == "__main__":
    main()
