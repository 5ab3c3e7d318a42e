"""Limits on work, and threads. Nothing here is timed: endless work must end, and waiting must not count."""

import gc
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy as sp

from hadvi.compiler.symbolic.budget import OutOfTime, attempt, times_reached, within
from support import HALF_PLANE, lines, problem


def endless():
    """Its loop calls no function."""
    return sp.multinomial_coefficients(26, 9)


@pytest.mark.parametrize("on_a_thread", [False, True])
def test_endless_work_ends_and_leaves_the_interpreter_as_it_was(on_a_thread):
    def work():
        before = sys.gettrace(), threading.active_count(), times_reached() + 1
        with pytest.raises(OutOfTime):
            within(0.05, endless)
        assert (sys.gettrace(), threading.active_count(), times_reached()) == before

    with ThreadPoolExecutor(1) as pool:
        pool.submit(work).result() if on_a_thread else work()


def test_a_loop_that_makes_no_objects_ends():
    assert attempt(0.05, lambda: sp.Poly(sp.Symbol("t") ** 10**10)) is None


def test_an_inner_limit_lets_an_outer_one_pass():
    with pytest.raises(OutOfTime):
        within(0.05, lambda: attempt(1000, endless))
    assert within(1000, lambda: (attempt(0.01, endless), 5)) == (None, 5)


def test_waiting_is_not_work():
    def slow():
        for _ in range(30):
            time.sleep(0.02)
            sp.Dummy() + 1
        return "done"

    assert within(0.3, slow) == "done"


@pytest.mark.parametrize("kind", [TimeoutError, ValueError])
def test_an_exception_of_the_user_gets_through(kind):
    def alarm(*_):
        raise kind("mine")

    previous = signal.signal(signal.SIGALRM, alarm)
    try:
        gc.disable()  # Python drops an exception that is raised in a callback of the collector, and Hypothesis has one
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        with pytest.raises(kind, match="mine"):
            attempt(1000, endless)
    finally:
        gc.enable()
        signal.signal(signal.SIGALRM, previous)


def test_many_short_limits_give_no_wrong_verdict():
    loaded = problem(f"{HALF_PLANE}; minimize dist([x, y], [1, 3])^2; constraint y >= 2; claim strongly monotone 2")
    for step in range(40):
        assert loaded.verify(timeout=0.002 * (step + 1))[0].verdict != "refuted"
    assert loaded.verify(timeout=60)[0].verdict == "proved"


def test_threads_in_a_fresh_process():
    source = lines(f"param a = 1; {HALF_PLANE}; field -logmap([x, y], [0, a]); claim monotone")
    script = f"""
import hadvi
from concurrent.futures import ThreadPoolExecutor

def work(a):
    loaded = hadvi.parse({source!r}, params={{"a": a}})
    report = loaded.check(loaded.verify().certificate())
    return report[0].verdict, round(loaded.solve().x[1]), loaded.geometry.kind

with ThreadPoolExecutor(4) as pool:
    assert list(pool.map(work, [2, 2, 3, 4])) == [("proved", a, "hyperbolic") for a in (2, 2, 3, 4)]
"""
    subprocess.run([sys.executable, "-W", "error", "-c", script], check=True)
