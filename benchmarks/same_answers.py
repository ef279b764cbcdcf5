"""Whether this tree gives the answers of another commit, to the bit. For refactorings.

    python benchmarks/same_answers.py COMMIT [PART OF A CASE'S NAME]

Each case of `answer_cases.py` runs at a fixed seed and a fixed audit, once with each version of
mrip. Their JSON, their printed tables and their errors must be equal. The exit status is 1 if not.
"""

import contextlib
import hashlib
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
CACHE = HERE / ".cache"
INCIDENTAL = ("elapsed", "versions")
MOST_SHOWN = 5  # differences in one case


def answer_of(case) -> dict:
    import mrip

    def fields_of(outcome):
        if isinstance(outcome, dict):  # of a replay
            return outcome
        fields = json.loads(outcome.to_json(), object_hook=without_incidentals)
        return fields | {"printed": re.sub(r" [\d.]+ (s|min); seed", "", str(outcome))}

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        try:
            return fields_of(case())
        except mrip.MripError as error:
            return {"error": type(error).__name__, "message": str(error)}


def without_incidentals(fields: dict) -> dict:
    return {name: value for name, value in fields.items() if name not in INCIDENTAL}


def record(path: str, part: str) -> None:
    from answer_cases import CASES

    answers = {name: answer_of(case) for name, case in CASES.items() if part in name}
    Path(path).write_text(json.dumps(answers))


def start_recording(tree: Path, path: Path, part: str) -> subprocess.Popen:
    """With the mrip that lies in this tree."""
    environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONHASHSEED": "0"}
    return subprocess.Popen([sys.executable, __file__, "--record", path, part], env=environment)


def differences(old, new, place=""):
    if isinstance(old, dict) and isinstance(new, dict) and list(old) == list(new):
        for name in old:
            yield from differences(old[name], new[name], f"{place}.{name}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}[{number}]")
    elif json.dumps(old) != json.dumps(new):
        yield f"{place}: {json.dumps(old)[:300]} became {json.dumps(new)[:300]}"


def compare_with(commit: str, part: str = "") -> int:
    git = ["git", "-C", str(HERE.parent)]
    archive = subprocess.check_output([*git, "archive", commit, "mrip"])
    cases = (HERE / "answer_cases.py").read_bytes() + Path(__file__).read_bytes()
    kept = CACHE / f"answers-{hashlib.sha256(archive + cases + part.encode()).hexdigest()[:24]}"
    CACHE.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        recordings = [start_recording(HERE.parent, Path(folder, "now"), part)]
        if not kept.exists():
            recordings.append(start_recording(Path(folder), kept, part))
        statuses = [each.wait() for each in recordings]
        if any(statuses):
            return 1
        old, new = (json.loads(path.read_text()) for path in (kept, Path(folder, "now")))
    changed = {name: list(differences(old[name], new[name])) for name in old}
    changed = {name: lines for name, lines in changed.items() if lines}
    for name, lines in changed.items():
        print(name, *lines[:MOST_SHOWN], sep="\n    ")
    print(f"{len(old) - len(changed)} of {len(old)} answers are those of {commit}.")
    return 1 if changed or not old else 0


if __name__ == "__main__":
    if sys.argv[1:2] == ["--record"]:
        record(*sys.argv[2:])
    elif len(sys.argv) in (2, 3):
        sys.exit(compare_with(*sys.argv[1:]))
    else:
        sys.exit(__doc__)
