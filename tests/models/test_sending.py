"""Workers run the model as the caller holds it."""

import importlib
import sys
import textwrap
import threading
from unittest import mock

import numpy as np
import pytest
from conftest import slow_case
from helpers import QUIETLY, columns, inline, noted, said

import mrip
from mrip.models.copies.copying import is_compiled
from mrip.models.handles import handle_content

DEPOT = """
    import contextlib, dataclasses, datetime, enum, functools, os, sqlite3, threading
    import numpy as np, pandas as pd

    TABLE = pd.DataFrame({"mean": [10]})
    CONFIG = {"mean": 10, "start": datetime.date(2024, 1, 1)}
    ALIAS, NOTHING, LARGE = CONFIG, object(), np.full(100_000, 10.0)
    DATABASE = sqlite3.connect(":memory:")
    np.seterr(divide="raise")

    class Mode(enum.Enum):
        SLOW, FAST = 10, 50

    @dataclasses.dataclass
    class Shop:
        mean: float = 10
        def typical(self): return self.mean
        @property
        def twice(self): return 20

    class Guarded:
        def __init__(self): self.lock, self.mean = threading.Lock(), 10

    class Store:
        def __init__(self): self.connection, self.mean, self.mode = sqlite3.connect(":memory:"), 10, Mode.SLOW

    class Settings:
        def __init__(self): self._values = {"mean": 10}
        def __getattr__(self, name):
            if name in self._values: return self._values[name]
            raise AttributeError(name)

    class Node:
        def __init__(self, name): self.name, self.near = name, set()
        def __hash__(self): return hash(self.name)

    MODE, GUARDED, STORE, SETTINGS, NODE = Mode.SLOW, Guarded(), Store(), Settings(), Node(10)
    NODE.near.add(NODE)

    def typical(): return 10
    @functools.lru_cache(typed=True)
    def inputs(ward, *, kind=1.5): return {"mean": 10}
    @functools.cache
    def more_inputs(): return {"mean": 10}
    @contextlib.contextmanager
    def opened(): yield typical()
    def make(mean): return lambda: mean
    closure = make(10)

    def table(rep): return TABLE["mean"][0]
    def config(rep): return ALIAS["mean"]
    def large(rep): return LARGE[-1]
    def helper(rep): return typical()
    def by_name(rep): return globals()["typ" + "ical"]()
    def method(rep): return Shop().typical()
    def halved(rep): return Shop().twice / 2
    def mode(rep): return 50 if MODE is Mode.FAST else 10
    def default(rep, mean=10, other=NOTHING): return mean if other is NOTHING else -1
    def enclosed(rep): return closure()
    def cached(rep): return inputs("north", kind=2)["mean"]
    def unbounded(rep): return more_inputs()["mean"]
    def guarded(rep): return GUARDED.mean
    def forwarded(rep): return SETTINGS.mean
    def stored(rep): return STORE.mean if isinstance(STORE, Store) and STORE.mode is Mode.SLOW else -1
    def cyclic(rep): return NODE.name
    def queried(rep): return DATABASE.execute("select 10").fetchone()[0]
    def library(rep): return 10 if np.geterr()["divide"] == "raise" else -1
    def wrapped(rep):
        with opened() as mean: return mean
    def late(rep):
        import rates
        return rates.MEAN
    def fails(rep): return 1 / 0

    class Size(enum.Enum):
        SMALL = 1
        def __init__(self, value): self.mean = 10
    class Policy:
        mean = 10
    class Special(Policy):
        mean = 10
    @functools.singledispatch
    def size(x): return 10
    ROW, RATES, TICKETS = LARGE[-5:], {"mean": 10}, (n for n in range(999))
    RATES_SEEN = RATES.values()

    def viewed(rep): return ROW[-1]
    def dict_viewed(rep): return max(RATES_SEEN)
    def member(rep): return Size.SMALL.mean
    def inherited(rep): return Special.mean
    def dispatched(rep): return size(1)
    def subclassed(rep): return max(each.mean for each in Policy.__subclasses__())
"""


@pytest.fixture
def depot(sh, monkeypatch):
    sh.write("depot.py", DEPOT)
    sh.write("rates.py", "MEAN = 10")
    monkeypatch.syspath_prepend(sh.folder)
    with np.errstate():
        module = importlib.import_module("depot")
    importlib.import_module("rates")
    yield module
    module.DATABASE.close(), module.STORE.connection.close()
    del sys.modules["depot"], sys.modules["rates"]


def on_workers(model, **options):
    return mrip.run(model, replications=2, workers=1, progress=False, **options)


CHANGES = {
    "table": "TABLE = pd.DataFrame({'mean': [50]})",
    "config": "CONFIG['mean'] = 50",
    "large": "LARGE[-1] = 50",
    "helper": "typical = lambda: 50",
    "by_name": "typical = lambda: 50",
    "wrapped": "typical = lambda: 50",
    "method": "Shop.typical = lambda self: 50",
    "halved": "Shop.twice = property(lambda self: 100)",
    "mode": "MODE = Mode.FAST",
    "default": "default.__defaults__ = 50, NOTHING",
    "enclosed": "closure = make(50)",
    "cached": "inputs('south'), inputs('north', kind=2).update(mean=50)",
    "unbounded": "more_inputs()['mean'] = 50",
    "guarded": "GUARDED.mean = 50",
    "forwarded": "SETTINGS._values['mean'] = 50",
    "late": "__import__('rates').MEAN = 50",
    "viewed": "LARGE[-1] = 50",
    "dict_viewed": "RATES['mean'] = 50",
    "member": "Size.SMALL.mean = 50",
    "inherited": "Policy.mean = 50; del Special.mean",
    "dispatched": "size.register(int, lambda x: 50)",
}


@pytest.mark.parametrize("name", CHANGES)
def test_what_the_caller_has_set_reaches_the_workers(depot, name):
    exec(CHANGES[name], vars(depot))
    assert on_workers(getattr(depot, name))["value"].value == 50


def test_so_does_a_mock_unless_it_is_refused_by_name(depot):
    with mock.patch("depot.typical", return_value=50):
        assert on_workers(depot.helper)["value"].value == 50
    refusal = pytest.raises(mrip.ModelError, match=r"depot\.typical cannot be sent")
    with mock.patch("depot.typical", autospec=True, return_value=50), refusal:
        on_workers(depot.helper)


def test_so_does_a_subclass_that_the_model_looks_for(depot):
    class Mine(depot.Policy):
        mean = 50

    assert on_workers(depot.subclassed)["value"].value == Mine.mean


@pytest.mark.slow
def test_it_also_does_where_the_model_is_named_by_text(depot):
    depot.CONFIG["mean"] = 50
    assert on_workers("depot:config")["value"].value == 50
    assert on_workers(f"{depot.__file__}:config")["value"].value == 50


@pytest.mark.parametrize("source", [slow_case(DEPOT.replace("10", "500")), "def broken(", None])
def test_the_file_on_disk_does_not_count(depot, sh, source):
    sh.write("depot.py", source) if source else (sh.folder / "depot.py").unlink()
    models = [depot.table, depot.helper, depot.method, depot.mode, depot.cached, depot.wrapped]
    assert on_workers(lambda rep: max(each(rep) for each in models))["value"].value == 10


@pytest.mark.parametrize("name", ["stored", "cyclic", "queried", "library"])
def test_what_cannot_be_sent_comes_from_the_import(depot, name):
    result = on_workers(getattr(depot, name))
    assert result["value"].value == 10
    assert ("as importing makes it" in noted(result)) == (name in ("stored", "queried"))


@pytest.mark.parametrize(
    ("name", "change"), [("stored", "STORE.mean = 50"), ("cyclic", "NODE.name = 50")]
)
def test_it_is_refused_and_named_if_the_import_differs(depot, name, change):
    exec(change, vars(depot))
    with pytest.raises(mrip.ModelError, match=f"depot.{change.partition('.')[0]} cannot be sent"):
        on_workers(getattr(depot, name))
    assert on_workers(depot.helper)["value"].value == 10  # which does not need it


def test_a_traceback_from_a_worker_shows_the_source(depot):
    with pytest.raises(mrip.ModelError, match=r"(?s)depot\.py.*1 / 0"):
        on_workers(depot.fails)


def test_a_constant_set_in_an_installed_module_reaches_the_workers(monkeypatch):
    import simpy.core

    monkeypatch.setattr(simpy.core, "NORMAL", 50)
    assert on_workers(lambda rep: simpy.core.NORMAL)["value"].value == 50


ELSEWHERE = """
    import concurrent.futures, multiprocessing, os, sys, mrip

    MEAN = 10

    def model(rep):
        import depot
        return MEAN + depot.typical()

    def study():
        global MEAN
        import depot
        MEAN, depot.typical = 30, lambda: 20
        sys.path.pop(0), os.chdir("/")
        return mrip.run(model, replications=2, workers=1, progress=False)["value"].value

    if __name__ == "__main__":
        with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(study).result())
"""


def test_a_spawned_caller_that_has_moved(sh):
    sh.write("depot.py", "def typical(): return 0")
    sh.write("script.py", ELSEWHERE)
    assert sh("python script.py").json == 50


COMPILED = """
    import numba, numpy as np

    MEAN, UNSEEDED = 10.0, np.random.default_rng()

    @numba.njit("float64()", cache=False)
    def eager(): return np.random.random()

    @numba.njit
    def mean(): return MEAN

    def model(rep): return {"mean": mean(), "u": eager(), "own": UNSEEDED.random()}
"""


COMPILED_AND_CACHED = """
    import numba, mrip

    @numba.njit(cache=True)
    def one(): return 1

    def model(rep): return one() * (type(one._cache).__name__ == "FunctionCache")

    print(mrip.run(model, replications=2, workers=1)["value"].value)
"""


def test_a_function_that_numba_caches_keeps_its_cache(sh):
    sh.write("script.py", COMPILED_AND_CACHED)
    assert sh("python script.py").json == 1


@pytest.mark.slow
def test_numba_and_a_generator_without_a_seed(sh):
    sh.write("m.py", COMPILED)
    script = "import m, mrip; m.MEAN = 50.0; r = mrip.run(m.model, replications=40, workers=2)"
    out = sh("python -c", script + "; print([list(run.values()) for run in r.runs])").json
    assert [len(set(column)) for column in zip(*out, strict=True)] == [40, 1, 40, 40]
    assert out[0][1] == 50


EDITS = {
    "large": "LARGE[-1] = 5",
    "config": "CONFIG['mean'] = 5",
    "table": "TABLE.loc[0, 'mean'] = 5",
    "cached": "inputs('north', kind=2)['mean'] = 5",
    "guarded": "GUARDED.mean = 5",
    "stored": "STORE.mean = 5",
    "forwarded": "SETTINGS._values['mean'] = 5",
    "helper": "global typical; typical = lambda: 5",
    "late": "import rates; setattr(rates, 'MEAN', 5)",
    "viewed": "LARGE[-1] = 5",
    "dict_viewed": "RATES['mean'] = 5",
    "member": "Size.SMALL.mean = 5",
    "method": "Shop.typical = lambda self: 5",
}


@pytest.mark.parametrize("transport", ["inline", slow_case("local")])
def test_no_system_sees_the_edits_of_another(depot, transport):
    depot.LARGE = np.full(1_000_000, 10.0)
    depot.ROW = depot.LARGE[-5:]
    edits = "\n".join(f"def edit_{name}(): {edit}" for name, edit in EDITS.items())
    calls = ", ".join(f"edit_{name}()" for name in EDITS)
    results = ", ".join(f"{name!r}: {name}(rep)" for name in EDITS if name != "stored")
    source = f"{edits}\ndef model(rep, fast):\n    if fast: {calls}\n    return {{{results}}}"
    if transport == "local":
        source = source.replace("STORE.mean = 5", "pass")
    exec(compile(source, depot.__file__, "exec"), vars(depot))
    options = QUIETLY | {"transport": transport, "workers": 1, "replications": 30}
    found = mrip.compare(depot.model, vary={"fast": [True, False]}, **options)
    assert {each.value for each in found.differences[0].values()} == {5}
    assert (depot.CONFIG["mean"], depot.LARGE[-1], depot.STORE.mean) == (10, 10, 10)


def test_steady_systems_that_take_turns_inline_keep_their_own_variables():
    config = {"mean": 10}

    def model(rep, mean):
        config["mean"] = mean
        while True:
            yield rep.rng.normal(config["mean"], 1, 64)

    found = mrip.compare(model, vary={"mean": [1, 6]}, workers=4, **QUIETLY)
    assert found.differences[0]["value"].value == pytest.approx(5)


def test_an_edit_that_cannot_be_undone_is_told(depot):
    def model(rep, mean):
        return rep.rng.normal(mean) + 0 * next(depot.TICKETS)

    found = mrip.compare(model, vary={"mean": [1, 2]}, replications=9, workers=1, **QUIETLY)
    assert "TICKETS" in said(found) and "could not undo" in said(found)


SLOW_LOADER = """
    import functools, time
    LENGTH = 3

    @functools.cache
    def table():
        open("loads", "a").write("x")
        time.sleep(0.02)
        return [1.0] * LENGTH

    def model(rep, k):
        global LENGTH
        LENGTH = 7 if k == 4 else 3
        table()[0] = k if k == 2 else table()[0]
        return sum(table())
"""


def test_a_dear_cached_result_is_made_once_unless_a_system_changes_what_it_reads(sh):
    sh.write("m.py", SLOW_LOADER)
    points = sh("mrip sweep m.py --vary k=2,1,3,4 --replications 3 -n 1 --json").json["points"]
    assert [p["result"]["estimates"]["value:mean"]["value"] for p in points] == [4, 3, 3, 7]
    assert (sh.folder / "loads").read_text() == "xx"


SETS = """
    WARDS = {f"ward {n}" for n in range(40)}

    def model(rep, k=1):
        names = [*WARDS, *{f"bed {n}" for n in range(9)}]
        return sum(int(name.split()[1]) * rep.rng.random() for name in names)
"""


@pytest.mark.slow
def test_the_order_of_a_set_changes_no_run(sh):
    sh.write("m.py", SETS)
    fixed = "--seed 1 --replications 4 --json"
    runs = sh(f"mrip run m.py {fixed} -n 2").json["table"]["value"]
    assert sh("mrip replay m.py --seed 1 --index 3 --terminating --json").json["value"] == runs[3]
    for command in ("mrip run --transport inline", "mpiexec -n 2 mrip run"):
        result = sh(f"{command} m.py {fixed}").json
        assert result["table"]["value"] == runs and not result["warnings"]
    point = sh(f"mrip sweep m.py --vary k=1,2 {fixed}").json["points"][1]
    assert point["result"]["table"]["value"] == runs
    script = "import m, mrip; print(mrip.run(m.model, seed=1, replications=4, {}).to_json())"
    assert sh("python -c", script.format("workers=1")).json["table"]["value"] == runs
    for seed, warned in (("random", True), ("0", False)):
        done = sh("python -c", script.format("transport='inline'"), env={"PYTHONHASHSEED": seed})
        assert ("PYTHONHASHSEED" in done.err) == warned


def in_threads(*calls):
    results = [None] * len(calls)

    def keep(place):
        results[place] = calls[place]()

    threads = [threading.Thread(target=keep, args=[place]) for place in range(len(calls))]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return results


def test_inline_runs_in_two_threads_share_neither_random_nor_a_closed_stdout():
    import random
    import time

    def model(rep):
        time.sleep(0.001)
        return random.random() + np.random.random()

    def study(seed, count):
        return lambda: columns(inline(model, seed=seed, replications=count, quiet=True))

    alone, before = [study(1, 60)(), study(2, 120)()], (sys.stdout, random.getstate())
    assert in_threads(study(1, 60), study(2, 120)) == alone
    assert (sys.stdout, random.getstate()) == before and not sys.stdout.closed


def test_loading_a_model_in_one_thread_refuses_no_run_in_another(sh, monkeypatch):
    began, over = threading.Event(), threading.Event()
    monkeypatch.setattr(sys, "events", (began, over), raising=False)
    monkeypatch.setattr(sys, "path", list(sys.path))
    source = "import sys; sys.events[0].set(); sys.events[1].wait(20); model = lambda rep: 1"
    sh.write("slow_import.py", textwrap.dedent(source))

    def meanwhile():
        began.wait(20)
        try:
            return inline("mm1", precision=0.3).status
        finally:
            over.set()

    slow = f"{sh.folder}/slow_import.py"
    assert in_threads(lambda: inline(slow, replications=2).status, meanwhile) == [
        "complete",
        "converged",
    ]


CACHED = """
    import functools, mrip

    @functools.lru_cache
    def factorial(n):
        return n * factorial(n - 1) if n else 1

    result = mrip.run(lambda rep: factorial(3) + rep.rng.random(), replications=2, workers=1)
    print(int(result["value"].value))
"""


def test_a_cached_helper_of_a_script_reaches_the_workers(sh):
    sh.write("script.py", CACHED)
    assert sh("python script.py").json == 6


MANY_ARRAYS = """
    import resource, numpy as np, mrip

    resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))

    def model(rep, tables):
        tables[-1][0] += 1
        return {"first": tables[-1][0], "x": rep.rng.random()}

    params = {"tables": [np.full(33_001, float(n)) for n in range(120)]}
    result = mrip.run(model, params=params, replications=3, transport="inline", progress=False)
    print([run["first"] for run in result.runs])
"""


def test_a_parameter_of_more_large_arrays_than_descriptors_is_copied(sh):
    sh.write("script.py", MANY_ARRAYS)
    assert sh("python script.py").json == [120, 120, 120]


POOLED = """
    import concurrent.futures, dataclasses, enum, functools, multiprocessing, pickle, sys, mrip

    class Size(enum.Enum):
        SMALL = 1

    @dataclasses.dataclass
    class Order:
        @dataclasses.dataclass
        class Line:
            size: Size
        line: Line
        count: int

    @functools.cache
    def one(): return 1

    def doubled(order): return Order(order.line, 2 * order.count)

    def model(rep, start):
        context, order = multiprocessing.get_context(start), Order(Order.Line(Size.SMALL), 1)
        with context.Pool(1) as pool:
            order = pool.apply(doubled, [order])
        with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
            order = pool.submit(doubled, order).result()
        assert pickle.loads(pickle.dumps([order, one])) == [order, one]
        return order.count

    if __name__ == "__main__":
        settings = {"params": {"start": sys.argv[1]}, "replications": 2, "workers": 1}
        print(mrip.run(model, **settings)["value"].value)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    ["script.py fork", "script.py spawn", "-c 'exec(open(\"script.py\").read())' fork"],
    ids=["forked", "spawned", "notebook"],
)
def test_a_model_can_pickle_the_functions_and_classes_of_its_script(sh, command):
    sh.write("script.py", POOLED)
    assert sh(f"python {command}").json == 4


UNGUARDED = """
    import multiprocessing, mrip

    def model(rep):
        with multiprocessing.Pool(1) as pool:
            return pool.apply(abs, [-4]) * (multiprocessing.get_start_method() == "spawn")

    multiprocessing.set_start_method("spawn")
    print(mrip.run(model, replications=2, workers=1)["value"].value)
"""


def test_a_model_s_children_start_as_the_caller_chose_and_run_no_unguarded_script(sh):
    sh.write("script.py", UNGUARDED)
    assert sh("python script.py").json == 4


class Compiled:
    """As the type of Cython's functions in NumPy 2.2, it has no text for its module."""

    __module__ = property(lambda self: "elsewhere")


def test_a_type_need_not_name_its_module():
    thing = Compiled()
    assert handle_content(thing) is None and not is_compiled(thing)
