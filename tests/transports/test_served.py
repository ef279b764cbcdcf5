import json
import re
import stat
import time

import msgspec
import pytest
from conftest import pid_of, until
from serving import Served

from mrip.protocol.messages import (
    VERSION,
    Assigned,
    Hello,
    Output,
    Ready,
    Report,
    Text,
    encode,
)
from mrip.transports.served import keys


@pytest.mark.slow
def test_late_join_kill_status_and_stop(models):
    served = Served(models, "m.py:steady")
    assert stat.S_IMODE((models.folder / "k").stat().st_mode) == 0o600
    first = served.worker()
    until(served.counts)
    second = served.worker()
    until(lambda: 1 in served.counts())
    assert len(re.findall(r" ago", models(f"mrip status {served.where}").out)) == 2

    first.popen.kill()
    until(lambda: len(served.status()["workers"]) == 1)
    last = served.counts()[0]
    pid_of(models, 1).kill()  # its host starts another
    until(lambda: 2 in served.counts())
    result = served.stop()
    assert second.wait().status == 0
    assert result["replications"][0] == {"stream": 0, "observations": last}
    assert result["observations"] == sum(each["observations"] for each in result["replications"])
    assert (
        re.search(r"replication 0\) on \S+ left", served.run.err) and "seed alone" in served.run.err
    )


@pytest.mark.slow
def test_a_paused_worker_returns_and_a_busy_one_is_not_taken_for_dead(models):
    busy, paused = Served(models, "m.py:pauses"), Served(models, "m.py:steady")
    busy.worker(), paused.worker()
    until(paused.counts), until(busy.counts)
    process = pid_of(models, 0)
    process.suspend()
    until(lambda: "all workers are gone" in paused.run.err, 40)
    last = paused.counts()
    process.resume()
    until(lambda: 1 in paused.counts())
    assert paused.counts()[0] == last[0]
    until(lambda: busy.counts()[0] > 100)
    assert "left" not in " ".join(busy.stop()["warnings"])
    paused.stop()


@pytest.mark.slow
def test_workers_wait_for_the_server_and_carry_on_with_its_successor(models):
    probe = Served(models, "m.py:steady")
    probe.stop()
    worker = probe.worker()
    until(lambda: "connecting" in worker.err)
    options = "--precision 1e-6 --save r.json --resume r.json"
    served = Served(models, "m.py:steady", options, probe.address)
    until(lambda: json.loads((models.folder / "r.json").read_text())["state"]["reports"])
    served.run.popen.kill()
    served.run.wait()
    served = Served(models, "m.py:steady", options, probe.address)
    until(lambda: list(served.counts()) == [0, 1])
    served.stop()
    assert worker.wait().status == 0


@pytest.mark.slow
def test_a_served_terminating_run_equals_a_local_one(models):
    options = "--precision 0.1 --seed 1"
    served = Served(models, "m.py:day", options)
    leaving = served.worker()
    until(served.counts)
    leaving.popen.kill()
    served.worker(2)
    assert served.run.wait().status == 0
    assert (
        served.run.json["estimates"]
        == models(f"mrip run m.py:day {options} --json").json["estimates"]
    )


@pytest.mark.slow
def test_a_wrong_key_or_model_ends_the_worker_with_the_cause(models):
    served = Served(models, "m.py:steady")
    keys.read_or_create(models.folder / "other")
    right, other = (json.loads((models.folder / name).read_text()) for name in ("k", "other"))
    models.write("half", json.dumps(right | {"client": other["client"]}))
    for key in ("other", "half"):
        err = models(
            f"mrip worker m.py:steady --connect {served.address} --key {key}", status=1
        ).err
        assert served.address in err and "key is not the server's" in err
    assert "different model" in models(f"mrip worker m.py:queue {served.where}", status=1).err
    assert served.stop()["observations"] == 0


def test_an_exception_in_a_served_model_ends_the_run(models):
    served = Served(models, "m.py:fails")
    worker = served.worker(2)
    assert served.run.wait().status == 1 and "ZeroDivisionError" in served.run.err
    assert worker.wait().status == 0


def answer(line, message, kind):
    line.transmit(message)
    return until(lambda: isinstance(found := line.fetch(0.1), kind) and found)


def test_bad_messages_change_nothing(models):
    from test_analyser import messages

    from mrip.models.finding import find_model

    served = Served(models, "mm1", "--set rho=0.3 --seed 1 --precision 1e-6")
    line = served.line()
    run = re.search(r"'(\w+)'", answer(line, Hello(find_model("mm1").identity()), Text).text)[1]
    assert answer(line, Ready(1, "here", 0, run), Assigned).task.number == 0
    own, foreign = messages()[0], messages()[1]
    line.transmit(own[100])
    before = until(lambda: (status := served.status())["observations"] and status["estimates"])

    own_version = bytes([VERSION])
    hollow = msgspec.structs.replace(own[101], outputs={"wait": Output(own[101].count)})
    for bad in (own[100], own[50], foreign[150], hollow, Report(0, 10**9, {})):
        line.transmit(bad)
    for data in (
        b"",
        own_version,
        own_version + b"\xc1junk",
        encode(own[102])[:-9],
        own_version + b"\x91" * 10**5,
    ):
        line.socket.send(data)
    line.socket.send_multipart([encode(own[103])] * 2)
    line.socket.send(bytes([VERSION + 1]) + encode(own[104])[1:])
    until(lambda: f"protocol version {VERSION}" in getattr(line.fetch(0.1), "text", ""))
    line.socket.send(encode(own[105]) + bytes(1 << 26))
    time.sleep(1)
    line.close()
    assert served.stop()["estimates"] == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("serve mm1 --key k --bind nonsense", "tcp://"),
        ("status --key absent", "mrip serve"),
        ("status --key m.py", "no key file"),
    ],
)
def test_mistakes(models, command, message):
    assert message in models(f"mrip {command}", status=2).err
