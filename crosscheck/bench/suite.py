"""The one test that pytest-benchmark times. `plugin.py` parametrises it."""

import time
from typing import Any

import pytest

from crosscheck.bench.plugin import Suite
from crosscheck.judge import audited


def test_time_to_optimality(
    benchmark: Any, pytestconfig: pytest.Config, suite: Suite, loop: str, objective: str, where: str, engine: str
) -> None:
    """Time a solve until its proof, and fail if it contradicts the tuned engine of the other side."""
    job = suite.warm_job(loop, objective, where, engine)
    question, setup = job.blank.question, job.blank.setup
    benchmark.group = f"{loop}, {objective}, {where}" + (f" = {question.period}" if question.period else "")
    benchmark.name = engine

    # pytest-benchmark's own calibration would run a time-out three times. So the first round decides on the others.
    result = benchmark.pedantic(setup.solve, (job.loop, question), rounds=1)
    if benchmark.stats is not None:
        seconds = benchmark.stats.stats.data
        least_rounds, budget = (pytestconfig.getoption(f"benchmark_{name}") for name in ("min_rounds", "max_time"))
        while result.proved and (len(seconds) < least_rounds or sum(seconds) < float(budget)):
            began = time.perf_counter()
            result = setup.solve(job.loop, question)
            benchmark.stats.update(time.perf_counter() - began)

    point = suite.judged(job, audited(engine, result, job.loop, question))
    benchmark.extra_info.update(suite.record(point))
    if benchmark.stats is not None and not benchmark.extra_info["proved"]:
        # As in all our statistics it costs the whole limit, also if its model was refused or its answer is wrong.
        seconds[:] = [setup.time_limit or seconds[-1]]
        benchmark.stats.name += " (wrong)" if engine in point.check.wrong else f" (no proof in {seconds[0]:.3g} s)"
    if point.check.wrong:
        pytest.fail("; ".join(point.check.reasons), pytrace=False)
