import itertools
import re
import shutil
import struct
import sys
import time

import numpy as np
import pytest
from conftest import ROOT, slow_case, until
from helpers import inline, near, said
from hypothesis import given
from hypothesis import strategies as st

import mrip
from mrip.host.processes import ProcessGroup
from mrip.models.programs.lines import PlainLines
from mrip.models.programs.output import MAGIC, Reader
from mrip.transports import watchdog

PRINTER = """
import os, random, sys
assert sys.argv[1:] == [os.environ["MRIP_SEED"], "n=" + os.environ["MRIP_REPLICATION"], "$HOME; *"]
assert not any(name.startswith("PMI_") for name in os.environ)
random.seed(int(sys.argv[1]))
print("Starting up now")
while True:
    print(random.random())
    print("wait", random.expovariate(1))
"""


def python(code, *words):
    return [sys.executable, "-S", "-c", code, *words]


def read(pieces):
    reader = Reader(PlainLines())
    blocks = [block for piece in pieces for block in reader.feed(piece)] + list(reader.finish())
    return [{name: s.values.tolist() for name, s in b.items()} for b in blocks], reader.form.skipped


FRAME = MAGIC + struct.pack("=II", 1, 2) + b"z" + struct.pack("=dd", 7, 8)
TEXT = (
    b"1\r\nhello there you\n\na 2.5\n" * 100
    + b"x" * 9000
    + b" 3\n4 5\n-1e3\n"
    + FRAME
    + b"6\n"
    + FRAME
)


@given(st.lists(st.integers(0, len(TEXT)), max_size=8))
def test_blocks_do_not_depend_on_how_the_pipe_cut_the_bytes(cuts):
    edges = [0, *sorted(cuts), len(TEXT)]
    blocks, skipped = read([TEXT[a:b] for a, b in itertools.pairwise(edges)])
    assert (blocks, skipped) == read([TEXT]) and skipped == 103
    joined = {
        name: [x for block in blocks for x in block.get(name, [])] for name in ("value", "a", "z")
    }
    assert joined == {"value": [1] * 100 + [-1000], "a": [2.5] * 100, "z": [7, 8, 7, 8]}


@pytest.mark.slow
def test_a_program_gives_one_answer_on_every_transport(sh):
    ways = ["mrip run --transport inline -n 2", "mrip run -n 2", "mpiexec -n 3 mrip run"]
    words = python(PRINTER, "{seed}", "n={index}", "$HOME; *")
    results = [mrip.Result.from_json(sh(f"{way} --seed 1 --json --", *words).out) for way in ways]
    assert results[0] == results[1] == results[2]
    assert near(results[0]["value"], 0.5) and near(results[0]["wait"], 1)
    assert "2 lines of the program's output" in said(results[0])


def test_a_terminating_program():
    draw = "BEGIN { srand({seed}); print {top} * rand(); print {top} * rand() }"
    result = inline(["awk", draw], params={"top": 4}, terminating=True, precision=0.2)
    assert result.converged and near(result["value"], 2)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("print('hello')", "no observations"),
        ("print(1); sys.exit(4)", "status 4"),
        ("while True: sys.stdout.write('1' * 100000)", "no observations"),
        (
            "import random; random.seed(1); time.sleep(0.3)\nwhile True: print(random.random())",
            "identical.*MRIP_SEED",
        ),
    ],
)
def test_failures_show_the_end_of_standard_error(code, message):
    noise = "import sys, time; print('x' * 10**6, 'last words', sep='\\n', file=sys.stderr)\n"
    with pytest.raises(mrip.ModelError, match=f"(?s){message}.*last words") as caught:
        inline(python(noise + code))
    assert len(str(caught.value)) < 3000


def test_a_missing_program_or_an_unused_parameter():
    with pytest.raises(mrip.UsageError, match="cannot run"):
        inline(["./absent"])
    with pytest.raises(mrip.UsageError, match="unused"):
        inline(["echo", "1"], params={"rho": 1})


@pytest.mark.parametrize("transport", ["inline", "local"])
@pytest.mark.parametrize("killed", [slow_case(False), True])
def test_a_program_and_its_children_end_with_the_run(sh, transport, killed):
    script = "sleep 1000 & touch up; sleep 1000"
    run = sh.start(
        f"mrip run -n 1 --transport {transport} --max-time {100 if killed else 3} -- sh -c", script
    )
    until((sh.folder / "up").exists)
    if killed:
        run.popen.kill()
    assert run.wait().status == (-9 if killed else 3)
    until(lambda: not sh.strays(), 10)


def build(sh, compiler, *sources):
    sh(f"{compiler} -O1 -Wall -Wextra -Werror {sh('mrip cflags').out} -o sim", *sources, "-lm")


def test_the_cpp_example(sh):
    build(sh, "c++ -std=c++11", ROOT / "models" / "mm1.cpp")
    assert near(mrip.Result.from_json(sh("mrip run --seed 1 --json -- ./sim 0.8").out)["wait"], 4)


def test_the_c_generator_equals_a_plain_xoshiro_across_source_files(sh):
    sh.write(
        "a.c",
        '#include "mrip.h"\nvoid b(void);\nint main(void) { for (int i = 0; i < 50; i++) { mrip_observe("u", mrip_uniform()); b(); } }\n',
    )
    sh.write("b.c", '#include "mrip.h"\nvoid b(void) { mrip_observe("u", mrip_uniform()); }\n')
    build(sh, "cc -std=c99", "a.c", "b.c")
    mask, x, s, expected = 2**64 - 1, 3 << 32, [], []
    for _ in range(4):
        z = x = (x + 0x9E3779B97F4A7C15) & mask
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & mask
        z = (z ^ z >> 27) * 0x94D049BB133111EB & mask
        s.append(z ^ z >> 31)

    def rotate(word, k):
        return (word << k | word >> 64 - k) & mask

    for _ in range(100):
        expected.append((((rotate((s[0] + s[3]) & mask, 23) + s[0] & mask) >> 12) + 0.5) / 2**52)
        shifted = s[1] << 17 & mask
        for to, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            s[to] ^= s[source]
        s[2], s[3] = s[2] ^ shifted, rotate(s[3], 45)
    assert [
        float(line[2:]) for line in sh("./sim", env={"MRIP_REPLICATION": "3"}).out.splitlines()
    ] == expected


def columns(done):
    header, *rows = (line.split() for line in done.out.splitlines())
    assert header == ["Param", "Estimate", "Delta", "Conf", "TotalObs", "TransObs"]
    return np.array(rows, float).T


@pytest.mark.slow
def test_akrun_with_settings(sh):
    build(sh, "c++", ROOT / "models" / "akaroa_mm1.cpp")
    sh.write(
        "Akaroa",
        "# ours\nRelError = 0.5\nConfidence=0.9\nAnalysisMethod = Spectral\nCPSpacing = 2\nparameter 1 {\n Confidence = 0.5\n}\n",
    )
    done = sh("mrip akrun -n 2 --seed 1 -D Precision=0.01 ./sim 0.5")
    number, estimate, delta, confidence, total, transient = columns(done)
    assert list(number) == [1, 2] and all(confidence == 0.9) and all(total > transient)
    assert all(delta <= 0.0105 * estimate) and all(abs(estimate - [1, 2]) < 3 * delta)
    assert re.search("(?s)single parameters.*CPSpacing is ignored.*spectral", done.err)
    assert "MaxTransientObs" in sh("mrip akrun -D MaxTransientObs=1000 ./sim 1.5", status=1).err
    assert "BatchMeans" in sh("mrip akrun -D AnalysisMethod=Batch ./sim", status=2).err


def test_every_akaroa_signature_across_source_files(sh):
    includes = (
        '#include "akaroa.H"\n#include "akaroa/distributions.H"\n#include "akaroa/ak_message.H"\n'
    )
    sh.write(
        "a.cpp",
        includes
        + """void more();
        int main() { AkDeclareParameters(4); AkMessage("%d up", 4); puts("12");
          while (!AkSimulationOver()) { AkObservation(AkRandomReal()); more(); } }""",
    )
    sh.write(
        "b.cpp",
        includes
        + """void more() { AkObservation(2, Uniform(2, 4)); AkParamObservation(3, UniformInt(1, 6));
          real x = AkRandom() / 2147483647.0; AkObservation(4, x); }""",
    )
    build(sh, "c++", "a.cpp", "b.cpp")
    _, estimate, delta, *_ = columns(
        sh("mpiexec -n 3 mrip akrun --seed 1 -D RelError=0.01 ./sim -n 5")
    )
    assert all(abs(estimate - [0.5, 3, 3.5, 0.5]) < 2 * delta)


@pytest.mark.slow
def test_an_akaroa_program_in_c_links_and_its_seed_is_restored(sh):
    sh.write(
        "a.c",
        """#include "akaroa.H"
        #include "akaroa/distributions.H"
        #include "akaroa/ak_message.H"
        int main(void) { AkMessage("up"); for (;;) AkObservation(Exponential(2)); }""",
    )
    sh(f"cc -std=c99 -Wall -Wextra -Werror {sh('mrip cflags').out} a.c -o sim -lakaroa -lm")
    *table, state = sh("mrip akrun -n 2 -s ./sim").out.splitlines()
    assert sh("mrip akrun -n 2 -r", state.split()[-1], "./sim").out.splitlines() == table
    assert sh("mrip akrun -n 2 ./sim").out.splitlines() != table


@pytest.mark.parametrize("folder", ["josé", "two words"])
def test_cflags_from_any_folder(sh, folder):
    for name in ("mrip", "engines"):
        shutil.copytree(ROOT / name, sh.folder / folder / name)
    sh.write("a.c", '#include "mrip.h"\nint main(void) { return 0; }')
    env = {"PYTHONPATH": str(sh.folder / folder), "TMPDIR": str(sh.folder), "LC_ALL": "C"}
    assert str(sh.folder) in sh("python -m mrip cflags", env=env).out
    sh("sh -ec", "cc $(python -m mrip cflags) a.c -o sim -lm", env=env)


@pytest.mark.slow
def test_the_c_generator_follows_the_seed(sh):
    sh.write("a.c", '#include "mrip.h"\nint main(void) { mrip_observe("x", mrip_uniform()); }')
    build(sh, "cc", "a.c")
    command = "mrip run --replications 2 --json --seed {} -- ./sim"
    one, again, other = (sh(command.format(seed)).json["table"]["x"] for seed in (1, 1, 2))
    assert one == again and not set(one) & set(other)


def once(text, **options):
    """The outputs of one run of a program that prints this."""
    return mrip.replay(["printf", "%s", text], seed=1, index=0, terminating=True, **options)


@pytest.mark.parametrize(
    ("text", "outputs"),
    [
        ("delay: 5\ndelay: 7\n", {"delay": 6}),
        ("delay=5\n", {"delay": 5}),
        ("Starting\nMean delay: 5 ms\nloss = 1e-2\n", {"Mean delay": 5, "loss": 0.01}),
        ("delay,5\n", {"delay": 5}),
        ("seed: 42\nwait 3\nsteps=100\n", {"wait": 3}),  # plain lines make the others a log
        ("seed: 42\n3\n", {"value": 3}),
    ],
)
def test_lines_that_are_observations(text, outputs):
    assert once(text) == outputs


def test_a_pattern_a_trace_and_a_level():
    assert once("job 7 took 4 ms\njob 8 took 6 ms\n", pattern=r"took (?P<t>\S+)") == {"t": 5}
    trace = "0 queue 10\n1 queue 0\n10 queue 0\n"
    assert once(trace, trace=True) == {"queue": pytest.approx(10 / 3)}
    assert once(trace, trace=True, level="queue") == {"queue": 1}


def test_a_skipped_line_is_quoted_when_nothing_is_recognised():
    with pytest.raises(mrip.ModelError, match="job 7 took 4 of 9"):
        inline(["echo", "job 7 took 4 of 9"], terminating=True)


@pytest.mark.parametrize(
    ("name", "text", "key"),
    [
        ("out.csv", "wait,label\n%s,a\n", "wait"),
        ("results/*.sca", "version 3\nrun r\nscalar Net.q wait:mean %s\n", "wait:mean"),
    ],
)
def test_a_program_writes_a_result_file_in_a_folder_of_its_own(sh, name, text, key):
    script = (
        f"test ! -e results; mkdir results; printf '{text}' {{index}} > {name.replace('*', 'a')}"
    )
    command = (
        f"mrip run -n 2 --replications 9 --json --result-file {name} --estimate {key} -- sh -ec"
    )
    (estimate,) = sh(command, script).json["estimates"].values()
    assert estimate["value"] == 4 and not (sh.folder / "results").exists()


def test_a_program_is_cleaned_up_whole_however_long_that_takes(monkeypatch):
    ended, end = [], ProcessGroup.end

    def slowly(process):
        time.sleep(3 * watchdog.INTERVAL)
        end(process)
        ended.append(process)

    monkeypatch.setattr(ProcessGroup, "end", slowly)
    assert inline(["sleep", "100"], workers=1, max_time=0.3).status == "max_time"
    assert len(ended) == 1


def test_a_program_that_only_chatters_can_be_stopped():
    chatter = "import time\nwhile True: print('still at it', flush=True); time.sleep(0.01)"
    assert inline(python(chatter), workers=1, max_time=0.5).status == "max_time"
