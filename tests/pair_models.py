"""Quick models that every option and statistic can be tried on. A larger scale makes x larger."""

import itertools


def steady(rep, scale=1.0, top=2.0):
    for time in itertools.count(128, 128):
        rep.observe("x", scale * rep.rng.uniform(0, top, 128), time)
        rep.observe("y", rep.rng.uniform(1, 2, 128), time)


def terminating(rep, scale=1.0, top=2.0):
    for time in (1, 2):
        rep.observe("x", scale * rep.rng.uniform(0, top), time)
        rep.observe("y", rep.rng.uniform(1, 2), time)


def program(options, *, ends, scale):
    """The command of a program whose output suits these options."""
    line = '"x", x'
    if "pattern" in options:
        line = '"took", x, "ms"'
    elif "trace" in options:
        line = 'time, "x", x'
    elif "result_file" in options:
        line = f'(time == 1 ? "x\\n" : "") x > "{options["result_file"]}"'
    loop = f"for (time = 1; {'time <= 4' if ends else ''}; time++)"
    return [
        "awk",
        f"BEGIN {{ srand({{seed}}); {loop} {{ x = {scale} * 2 * rand(); print {line} }} }}",
    ]


def _values(rep, scale, size):
    return scale * rep.rng.uniform(1, 2, size) + rep.stream(str(scale)).normal(0, 0.1, size)


def number(rep, scale=1.0, other=0):
    return {"x": _values(rep, scale, 1)[0]}


def curve(rep, scale=1.0, other=0):
    return {"x": _values(rep, scale, 3)}


def group(rep, scale=1.0, other=0):
    return {"x": dict(enumerate(_values(rep, scale, 3)))}
