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
