"""Timing and tables."""

import time
import timeit
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from typing import Any


def best_times(*calls: Callable[[], Any], rounds: int = 5, seconds: float = 6.0) -> list[float]:
    """The least time of each call. They take turns, so that a slow spell of the machine hits all alike."""
    first = [timeit.timeit(call, number=1) for call in calls]
    repeats, best = [max(1, int(0.02 / each)) for each in first], list(first)
    deadline = time.monotonic() + seconds - sum(first)
    for _ in range(rounds):
        for place, (call, number) in enumerate(zip(calls, repeats, strict=True)):
            if first[place] < seconds / 2 or time.monotonic() < deadline:
                time.sleep(0.15 if first[place] > 0.02 else 0)  # the last call's threads spin for a while
                best[place] = min(best[place], timeit.timeit(call, number=number) / number)
    return best


def peak_bytes(call: Callable[[], Any]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def duration(seconds: float) -> str:
    unit, scale = next(pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= pair[1] or pair[0] == "µs")
    return f"{float(f'{seconds / scale:.3g}'):g} {unit}"


def ratio(value: float) -> str:
    return f"{value:,.0f}x" if value >= 10 else f"{value:.2g}x" if value < 0.995 else f"{value:.1f}x"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
