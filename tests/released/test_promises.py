"""What a release offered keeps working, and what it stored keeps loading."""

import functools
import io
import json
import pickle
import pickletools
import re
import shutil
import zipfile

import pytest
from helpers import ROOT, mostly_exhaustive, run_python

import kersur as ks

joblib = pytest.importorskip("joblib")
for package in ("sklearn", "pandas"):
    pytest.importorskip(package)

from released.record import RANGES, observe, public_members, signatures, specimens  # noqa: E402

RELEASES = sorted((ROOT / "tests" / "data" / "released").glob("[0-9]*"))
PICKLES = {
    f"{release.name}/{name}": (archive, name)
    for release in RELEASES
    for archive in [zipfile.ZipFile(release / "pickles.zip")]
    for name in archive.namelist()
    if not name.endswith(".json")
}
NEWEST_PROTOCOL = [key for key in PICKLES if key.endswith(".5.pickle")]
FILES = {
    f"{path.parent.name}/{name}": (archive, name)
    for release in RELEASES
    for path in release.glob("files.zip")
    for archive in [zipfile.ZipFile(path)]
    for name in archive.namelist()
    if name.endswith(".mat")
}
LOGS = [path for release in RELEASES for path in release.glob("runs.jsonl")]
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning", "ignore:X does not have valid feature"
)


def assert_includes(now, recorded, path=""):
    """Later releases may add attributes, but those that were there are the same."""
    if isinstance(recorded, dict):
        for key, value in recorded.items():
            assert key in now, f"{path}.{key}"
            if key == "type" and value.startswith("_"):  # a private class may be renamed
                continue
            assert_includes(now[key], value, f"{path}.{key}")
    elif isinstance(recorded, list):
        assert len(now) == len(recorded), path
        for position, pair in enumerate(zip(now, recorded, strict=True)):
            assert_includes(*pair, f"{path}[{position}]")
    elif isinstance(recorded, float):
        # Error bars are roots of differences that cancel, so another processor keeps fewer digits.
        rel, least = (1e-4, 2e-6) if re.search(r"\.(std|interval)\[", path) else (1e-6, 1e-9)
        assert now == pytest.approx(recorded, rel=rel, abs=least, nan_ok=True), path
    else:
        assert now == recorded, path


@pytest.mark.parametrize("key", mostly_exhaustive(PICKLES, *NEWEST_PROTOCOL))
def test_released_pickles_load_whole_and_can_be_stored_again(key):
    archive, name = PICKLES[key]
    data, recorded = archive.read(name), json.loads(archive.read(name.split(".")[0] + ".json"))
    thing = joblib.load(io.BytesIO(data)) if name.endswith("joblib") else pickle.loads(data)
    assert_includes(observe(thing), recorded)
    assert_includes(observe(pickle.loads(pickle.dumps(thing))), recorded)


@pytest.mark.parametrize("key", FILES)
def test_released_files_load_whole_and_can_be_saved_again(key, tmp_path):
    archive, name = FILES[key]
    recorded = json.loads(archive.read(name.replace(".mat", ".json")))
    assert_includes(observe(model := ks.load(archive.extract(name, tmp_path))), recorded)
    ks.save(tmp_path / "again.mat", model)
    assert_includes(observe(ks.load(tmp_path / "again.mat")), recorded)


@pytest.mark.parametrize("log", LOGS, ids=lambda log: log.parent.name)
def test_released_logs_resume_with_all_their_runs(log, tmp_path):
    recorded, asked = json.loads(log.with_suffix(".json").read_text()), []
    copy = shutil.copy(log, tmp_path)
    _, info = ks.minimize(asked.append, RANGES, max_runs=len(recorded["X"]), log=copy)
    assert not asked
    assert_includes(observe({"X": info.X, "Y": info.Y, "failures": info.failures}), recorded)


def test_a_released_pickle_is_the_first_to_import_kersur(tmp_path):
    archive, name = PICKLES["0.1.0/sklearn fit.5.pickle"]
    (tmp_path / "old.pickle").write_bytes(archive.read(name))
    code = "import pickle; print(pickle.load(open('old.pickle', 'rb')).model_.d)"
    assert run_python(code, prelude="", cwd=tmp_path).split() == ["3"]


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_released_calls_are_still_valid(release):
    now = signatures()
    for name, recorded in json.loads((release / "signatures.json").read_text()).items():
        assert name in now
        for position, (parameter, kind, default) in enumerate(recorded or ()):
            if kind.startswith("VAR"):
                assert kind in [entry[1] for entry in now[name]], name
                continue
            (same,) = (entry for entry in now[name] if entry[0] == parameter)
            assert default in (None, same[2]), (name, parameter)
            assert kind == "KEYWORD_ONLY" or now[name][position][:2] == [parameter, kind], name
        required = {p for p, kind, default in now[name] or () if not default and "VAR" not in kind}
        assert recorded is None or required <= {entry[0] for entry in recorded}, name


@functools.cache
def current():
    return specimens()


@pytest.mark.exhaustive
def test_new_pickles_name_public_paths_only():
    public = {path for path, _ in public_members()}
    for name, thing in current().items():
        for _, argument, _ in pickletools.genops(data := pickle.dumps(thing, 2)):
            if isinstance(argument, str) and re.match(r"kersur[\w.]* \w", argument):
                assert argument.replace(" ", ".") in public, name
        assert_includes(observe(pickle.loads(data)), observe(thing), name)


@pytest.mark.parametrize("name", ["greedy", "partition", "errors", "sklearn fit", "matlab data"])
def test_a_pickle_from_a_newer_release_is_refused(name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(ks._checks.pickles, "VERSION", 99)
        data = pickle.dumps(current()[name])
    with pytest.raises(pickle.UnpicklingError, match="Upgrade kersur"):
        pickle.loads(data)
