import os
import signal
import stat
import subprocess

import pytest
from conftest import ROOT, slow_case, until

SHORT = "mrip run arma11 --seed 1 --transport inline -n 1"
ENDLESS = "mrip run m.py:steady --precision 1e-6 --seed 1 -n 1"


@pytest.mark.parametrize(
    "flag", ["--csv", "--report", "--save", "--overwrite --save", "--runs-csv"]
)
def test_a_users_file_is_never_replaced(models, flag):
    before = (models.folder / "m.py").read_text()
    assert "m.py" in models(f"mrip run m.py:day --replications 3 {flag} m.py", status=2).err
    assert (models.folder / "m.py").read_text() == before


def test_a_wildcard_after_csv_destroys_no_data(sh):
    for name in ("run1.csv", "run2.csv"):
        sh.write(name, "wait\n1\n2\n")
    assert "destroy" in sh("mrip analyse --csv run1.csv run2.csv", status=2).err
    assert (sh.folder / "run1.csv").read_text() == "wait\n1\n2\n"


@pytest.mark.slow
def test_our_own_output_is_replaced_through_a_link_and_keeps_its_permissions(models):
    command = (
        "mrip run m.py:day --seed 1 --csv link.csv --runs-csv r.csv --plot p.png --report r.html"
    )
    (models.folder / "link.csv").symlink_to("real.csv")
    models(f"{command} --replications 3")
    (models.folder / "real.csv").chmod(0o640)
    before = (models.folder / "real.csv").read_text()
    models(f"{command} --replications 4")
    assert (models.folder / "link.csv").is_symlink()
    assert (models.folder / "real.csv").read_text() != before
    assert stat.S_IMODE((models.folder / "real.csv").stat().st_mode) == 0o640


def test_a_pipe_is_written_and_not_replaced(sh):
    os.mkfifo(sh.folder / "pipe")
    reader = sh.start("cat pipe")
    sh(f"{SHORT} --csv pipe")
    assert "value:mean" in reader.wait().out and (sh.folder / "pipe").is_fifo()


def test_one_output_that_fails_spares_the_others(sh):
    done = sh.start(f"{SHORT} --csv /dev/full --report r.html").wait()
    assert done.status and "No space" in done.err
    assert "Converged" in done.out and (sh.folder / "r.html").exists()


@pytest.mark.parametrize("log", ["2>/dev/full", slow_case("2>&-")])
def test_a_full_or_closed_log_does_not_end_a_run(models, log):
    assert "Converged" in models("sh -c", f"mrip run m.py:queue --seed 1 -n 2 {log}").out


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_files_are_written_after_a_signal_that_also_ended_the_reader(models, number):
    words = f"{ENDLESS} --csv t.csv --save s.json".split()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(words, cwd=models.folder, **pipes) as run:
        while b"wanted" not in run.stdout.readline():
            assert run.poll() is None
        run.stdout.close()
        run.send_signal(number)
        run.wait(30)
    assert "value:mean" in (models.folder / "t.csv").read_text()
    assert '"interrupted"' in (models.folder / "s.json").read_text()


def test_the_tests_commands_inherit_no_ignored_signal(sh):
    sh.write("conftest.py", (ROOT / "tests" / "conftest.py").read_text())
    sh.write(
        "test_it.py",
        """
        import pytest

        @pytest.mark.parametrize(("name", "number"), [("HUP", 1), ("INT", 2)])
        def test_it(sh, name, number):
            sh("sh -c", f"kill -{name} $$", status=-number)
        """,
    )
    sh("sh -c", "trap '' HUP INT; pytest --slow --basetemp=temp test_it.py")


def test_a_failed_run_prints_the_estimates_so_far(sh):
    sh.write("m.py", "def model(rep):\n    return rep.rng.random() / (rep.index != 50)")
    done = sh("mrip run m.py --seed 1 -n 1", status=1)
    assert "NOT converged (failed)" in done.out and "value:mean" in done.out


def test_two_runs_cannot_share_a_file(models):
    models.start(f"{ENDLESS} --save s.json")
    until((models.folder / "s.json").exists)
    assert "another mrip" in models(f"{ENDLESS} --save s.json --resume s.json", status=2).err


def test_a_sweeps_values_stay_text(sh):
    sh.write("m.py", "def model(rep, label):\n    return rep.rng.normal(9)")
    values = "label=$\\frac$,$5 or $6,\x1b[2Jx"
    done = sh("mrip sweep m.py --seed 1 --plot p.png --csv /dev/stdout --vary", values)
    assert "\x1b" not in done.out + done.err and (sh.folder / "p.png").stat().st_size


def test_a_last_save_that_fails_is_an_error_and_keeps_the_result(sh):
    model = "import shutil\ndef day(rep): shutil.rmtree('kept', True); return rep.rng.random()"
    sh.write("gone.py", model)
    (sh.folder / "kept").mkdir()
    done = sh("mrip run gone.py:day --replications 5 --save kept/s.json -n 1 --json", status=1)
    assert done.json["observations"] == 5 and "cannot write kept/s.json" in done.err
