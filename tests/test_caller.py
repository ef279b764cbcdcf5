"""What a script holds reaches its runs."""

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
