"""Runs of Newton steps on the normal map, with extragradient steps from a safe point between them."""

import math
from itertools import count
from typing import NamedTuple

from hadvi.compiler.ir.staging import staged
from hadvi.compiler.ir.vector import Vector
from hadvi.compiler.methods.auto import extragradient, newton
from hadvi.compiler.methods.auto.vocabulary import Iterate, NewtonVocabulary

RECORD = 0.9  # a residual this much of the record makes a new safe point; any factor below 1 would do for the proof
EARLY = 6  # iterations in which a falling field puts off Newton's steps
LONGEST_PAUSE = 200  # extragradient steps between two runs
# How far |N| may rise in a run, over its least value. Some problems need it to rise for a while, and others are lost
# if it does, so after the first run they alternate between no rise and a large one.
FIRST_RISE, LARGE_RISE = 100.0, 1e5


class Safe(NamedTuple):
    x: Vector
    F: Vector


class Schedule(NamedTuple):
    wait: int  # extragradient steps before the next run
    pause: int  # and after it
    rise: float

    @staged
    def after_a_run(self) -> "Schedule":
        return Schedule(self.pause, min(2 * self.pause, LONGEST_PAUSE), 0.0 if self.rise > 0 else LARGE_RISE)


@staged
def safeguarded_newton(vi: NewtonVocabulary, x: Vector) -> None:
    x, Fx = vi.first_value(vi.project(x))
    origin = Safe(x, Fx)
    here, safe, record = Iterate(x, x, Fx, Fx), origin, math.inf
    run, schedule = newton.ENDED, Schedule(0, 2, FIRST_RISE)
    step, stride, first = extragradient.first_step(vi, x, Fx), math.inf, vi.next_iteration()
    vi.step_by("")
    for k in count(first):
        residual = vi.judge(k, here.x, here.F, step, stride)
        if residual <= RECORD * record:
            safe, record = Safe(here.x, here.F), residual
        if run.patience > 0:
            here, run, stride = newton.advance(vi, here, run, step, schedule.rise, vi.is_within_tolerance(residual))
            vi.step_by("Newton")
            if vi.reaches_plateau(*origin, here.x, here.F):  # the residual falls there, but no solution is near
                here, run, stride = Iterate(safe.x, *safe, safe.F), newton.ENDED, math.inf
            if run.patience <= 0:
                schedule = schedule.after_a_run()
        else:
            here, step, next_step = extragradient.forward_step(vi, safe.x, safe.F, step)
            stride = math.inf
            vi.step_by("extragradient")
            if schedule.wait > 0 or (k < first + EARLY and extragradient.has_fallen(vi, safe.x, safe.F, here)):
                x, Fx, step = extragradient.backward_step(vi, safe.x, safe.F, here, step, next_step)
                here, safe = Iterate(here.z, x, Fx, here.N), Safe(x, Fx)
                schedule = Schedule(max(schedule.wait - 1, 0), schedule.pause, schedule.rise)
            else:
                if schedule.rise == LARGE_RISE:
                    here = vi.with_better_bounds(here, step)
                run = newton.begun(vi, here, schedule.rise)
