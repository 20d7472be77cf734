"""The daemon's resident memory over a long run, and the time of a scrape and of a restore."""

import argparse
import statistics
import time
from concurrent.futures import ThreadPoolExecutor, wait

from benchmarks.daemon.load import Bench, Load, megabytes, workplace
from tests.support.daemon import Daemon

STEPS = 10
SCRAPE_SECONDS, SAMPLE_SECONDS = 5, 0.2


def timed_scrape(daemon):
    began = time.perf_counter()
    text = daemon.get("/metrics")[1]
    return time.perf_counter() - began, text


def scrape_until(work, daemon):
    seconds = [timed_scrape(daemon)[0]]
    while wait([work], SCRAPE_SECONDS).not_done:
        seconds.append(timed_scrape(daemon)[0])
    return seconds


def resident_until(work, daemon):
    """Many samples, as it rises with each checkpoint and scrape."""
    samples = [megabytes(daemon.process.pid)]
    while wait([work], SAMPLE_SECONDS).not_done:
        samples.append(megabytes(daemon.process.pid))
    return samples


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=10_000_000)
    parser.add_argument("--streams", type=int, default=10_000)
    args = parser.parse_args()
    with workplace() as (broker, folder):
        bench = Bench(broker, folder, Load("pca", args.streams))
        bench.fill(args.messages // STEPS)  # a backlog, which makes for the largest batches
        with ThreadPoolExecutor(2) as pool, bench.daemon() as daemon:
            daemon.wait_ready()
            print(f"{'messages':>12} {'median resident MB':>19} {'peak MB':>8} {'slowest scrape':>15}")
            for step in range(STEPS):
                work = pool.submit(advance, bench, daemon, step and args.messages // STEPS)
                scrapes = pool.submit(scrape_until, work, daemon)
                resident = statistics.median(resident_until(work, daemon))
                work.result()
                peak, slowest = megabytes(daemon.process.pid, "VmHWM"), max(scrapes.result())
                print(f"{bench.load.sent:12,} {resident:19.0f} {peak:8.0f} {slowest:13.2f} s", flush=True)
            seconds, text = timed_scrape(daemon)
            print(
                f"Idle scrape: {seconds:.2f} s for {text.count('spcmon_'):,} lines, {len(text) / 1e6:.0f} MB"
            )
            daemon.stop()
        with Daemon(folder / "spcmon.toml") as daemon:
            (restored,) = daemon.wait_ready().logged("partitions assigned")
            peak = megabytes(daemon.process.pid, "VmHWM")
            count, seconds = restored["streams_restored"], restored["seconds"]
            print(f"Restart: {count:,} streams restored in {seconds} s, {peak:.0f} MB")


def advance(bench, daemon, count):
    """Send more, wait until all is checkpointed, and free the broker's disk."""
    bench.fill(count)
    bench.wait_committed(daemon)
    bench.broker.admin.delete_records(dict.fromkeys(bench.broker.partitions(bench.topic), -1))


if __name__ == "__main__":
    main()
