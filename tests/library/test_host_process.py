"""The library leaves its user's process alone. Each script runs as a user's would, unguarded."""

import asyncio
import logging
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import pytest

import pvcg
from pvcg.auction import pool
from pvcg_shared.coroutines import run_coroutine
from tests.support.markets import small_market

LARGE = f"""
import multiprocessing
import pvcg

def simulate(seed):
    cost = lambda k: {{"kind": "quadratic", "linear": 1 + k / 100, "quadratic": 1}}
    suppliers = [{{"name": f"s{{k}}", "capacity": 2, "cost": cost(k)}} for k in range({pool.LARGE})]
    market = {{"suppliers": suppliers, "buy": 90, "max_price": 50}}
    return pvcg.simulate(market, noise=0.1, seed=seed, max_reports=20)
"""


def output_of(script, folder):
    """Anything on standard error is a failure too."""
    (file := folder / "script.py").write_text(script)
    env = os.environ | {"PVCG_WORKERS": "2"}
    command = [sys.executable, file]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


@pytest.mark.slow
def test_a_large_simulation_leaves_scikit_learn_its_own_workers(tmp_path):
    script = """
import numpy as np
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import cross_val_score

print("once")
simulate(0)
ours = set(multiprocessing.active_children())
rows = np.ones((200_000, 2))  # so large that joblib shares it through a file
print(len(ours), len(cross_val_score(DummyRegressor(), rows, rows[:, 0], cv=2, n_jobs=2)))
both = set(multiprocessing.active_children())
simulate(1)
print(ours < both == set(multiprocessing.active_children()))
"""
    assert output_of(LARGE + script, tmp_path) == ["once", "1", "2", "True"]


@pytest.mark.slow
def test_a_large_simulation_runs_in_a_programs_own_workers(tmp_path):
    script = """
from concurrent.futures import ProcessPoolExecutor

def in_worker(seed):
    return simulate(seed), multiprocessing.active_children()

if __name__ == "__main__":
    expected = simulate(0), []
    with multiprocessing.Pool(1) as daemons:
        print(daemons.apply(in_worker, [0]) == expected)
    with ProcessPoolExecutor(1) as others:
        print(others.submit(in_worker, 0).result() == expected)
"""
    assert output_of(LARGE + script, tmp_path) == ["True", "True"]


def process_id(item):
    return os.getpid()


@pytest.mark.slow
def test_all_threads_share_one_pool(monkeypatch):
    monkeypatch.setenv("PVCG_WORKERS", "2")
    together, used = threading.Barrier(4), set()

    def use(_):
        together.wait()
        used.update(pool.apart(process_id, range(4)))

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(use, range(4)))
    used.update(pool.apart(process_id, range(4))[2:])  # the main thread does the first half itself
    assert os.getpid() not in used and len(used) <= 2


@pytest.mark.slow
def test_no_setting_of_the_process_changes(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "neighbour.py").write_text("SLOPE = 2")
    (tmp_path / "own" / "costs.py").write_text(
        "async def marginal(x):\n    import neighbour\n    return neighbour.SLOPE * x"
    )
    (tmp_path / "offers.csv").write_text("supplier,size,marginal_cost\na,2,1\nA,2,3\n")
    script = """
import asyncio, decimal, gc, logging, os, random, signal, sys, warnings
import matplotlib, numpy as np, scipy.linalg, sklearn.decomposition, threadpoolctl

logging.basicConfig()
matplotlib.use("pdf")
matplotlib.rcParams.update({"font.size": 30, "text.usetex": True})
asyncio.set_event_loop(loop := asyncio.new_event_loop())

def settings():
    return {
        "logging": (logging.root.level, logging.root.handlers[:], logging.root.manager.disable),
        "signals": [signal.getsignal(number) for number in signal.valid_signals()],
        "threads": sorted(each["num_threads"] for each in threadpoolctl.threadpool_info()),
        "gc": (gc.get_threshold(), gc.get_freeze_count(), gc.isenabled()),
        "warnings": warnings.filters[:],
        "environment": (dict(os.environ), os.getcwd(), os.nice(0)),
        "path": sys.path[:],
        "matplotlib": (dict(matplotlib.rcParams), "matplotlib.pyplot" in sys.modules),
        "random": (random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]),
        "numbers": (np.geterr(), np.get_printoptions(), decimal.getcontext().prec),
        "loop": asyncio.get_event_loop(),
        "streams": (sys.stdout, sys.stderr, sys.excepthook),
        "start": multiprocessing.get_start_method(allow_none=True),
    }

threadpoolctl.threadpool_limits(2)
before = settings()
cost = {"kind": "python", "target": "costs:marginal", "directory": "own"}
revenue = {"kind": "log", "scale": 30, "offset": 1}
market = {"revenue": revenue, "suppliers": [{"name": "a", "capacity": 4, "cost": cost}]}
simulate(0)
pvcg.simulate(market, method="paper", max_reports=20, noise=0.1)
pvcg.clear({"offers": "offers.csv", "buy": 3, "max_price": 9})
result = pvcg.simulate(market, max_reports=20)
result.plot()
result.report("report.html")
print([name for name, value in settings().items() if value != before[name]])
loop.close()
"""
    assert output_of(LARGE + script, tmp_path) == ["[]"]


def test_notes_do_not_depend_on_the_programs_logging(tmp_path):
    (file := tmp_path / "offers.csv").write_text("supplier,size,marginal_cost\na,2,1\nA,2,3\n")
    logging.disable()
    try:
        notes = pvcg.clear({"offers": str(file), "buy": 3, "max_price": 9}).notes
    finally:
        logging.disable(logging.NOTSET)
    assert "'a' and 'A' count as two suppliers" in notes[0]


def test_a_program_may_use_the_same_solver_with_other_threads():
    def solve_own():
        solver = highspy.Highs()
        solver.silent()
        solver.setOptionValue("threads", 2)
        solver.maximize(solver.addVariable(0, 4))
        return solver.getObjectiveValue()

    def supplier(k):
        cost = {"kind": "quadratic", "quadratic": 0.1 + k / 10}
        lot = {"fixed_cost": 3 + k, "min_quantity": 2 + k % 2}
        return {"name": f"s{k}", "capacity": 3 + k % 3, "cost": cost, **lot}

    def in_turn():
        market = {"buy": 10, "max_price": 50, "suppliers": list(map(supplier, range(14)))}
        return solve_own(), pvcg.clear(market).total_payment, solve_own()

    with ThreadPoolExecutor(1) as fresh:  # the solver remembers by thread
        assert fresh.submit(in_turn).result() == pytest.approx((4, 30.9, 4))


def test_async_costs_and_an_oracle_work_inside_a_running_loop(agents):
    async def marginal(x):
        await asyncio.sleep(0)
        return 2 * x

    def results(target):
        own = {"name": "s4", "capacity": 4, "cost": {"kind": "python", "target": target}}
        market = small_market(suppliers=[own, *small_market()["suppliers"][1:]])
        return pvcg.clear(market), pvcg.simulate(market, revenue=agents.oracle(), **settings)

    async def in_loop():
        return results(marginal)

    settings = {"seed": 0, "max_reports": 20, "max_revenue_queries": 20}
    assert asyncio.run(in_loop()) == results(lambda x: 2 * x)


def test_an_interrupt_in_a_running_loop_stops_the_users_coroutine():
    ended = []

    async def endless():
        try:
            await asyncio.sleep(0.05)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            await asyncio.sleep(30)
        except asyncio.CancelledError:
            ended.append("cancelled")

    async def cell():
        with pytest.raises(KeyboardInterrupt):
            run_coroutine(endless())

    loop, handler = (
        asyncio.new_event_loop(),
        signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        loop.run_until_complete(cell())
    finally:
        signal.signal(signal.SIGINT, handler)
        loop.close()
    assert ended == ["cancelled"]
