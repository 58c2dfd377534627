import os
import shutil
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
import scipy.io
from conformance.trees import as_model, random_tree
from helpers import ROOT, K, assert_close, model_zoo, mostly_exhaustive, samples, wrapped_gauss

import kersur as ks
from kersur._checks.samples import Layout
from kersur._io.schema import to_struct
from kersur._models import tree

ZOO = model_zoo()
X = samples(12, seed=4)[0]
VERSION_1 = ROOT / "tests" / "data" / "version1"


def assert_same(a, b):
    """Every field, bit for bit."""
    assert type(a) is type(b)
    if isinstance(a, np.ndarray):
        assert (a.shape, a.dtype, a.tobytes()) == (b.shape, b.dtype, b.tobytes())
    elif type(a) is tuple:
        for first, second in zip(a, b, strict=True):
            assert_same(first, second)
    elif hasattr(a, "__dict__") and not isinstance(a, ks.Kernel):
        for name, value in vars(a).items():
            assert_same(value, vars(b)[name])
    else:
        assert a == b


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.mat"


@pytest.mark.parametrize("name", ZOO)
def test_round_trip(name, path):
    version = (
        2
        if any(
            sign in repr(ZOO[name])
            for sign in ("=[[", "matrix>", "Surrogate", "Hermite", "Flat", "spline", "quintic")
        )
        else 1
    )
    version = 3 if "layer" in name or "period" in name else version
    ks.save(path, ZOO[name])
    assert_same(ks.load(path), ZOO[name])
    assert np.array_equal(ks.load(str(path))(X), ZOO[name](X))
    assert scipy.io.loadmat(path, simplify_cells=True)["model"]["version"] == version


def test_the_deepest_tree_that_a_file_holds(path):
    node = random_tree(0)[0].select(np.arange(1))
    while node.children:
        node = node.children[0]
    for _ in range(15):
        node = tree.Basis(node, np.eye(node.q + 1, node.q))
    ks.save(path, model := as_model(node))
    assert_same(ks.load(path), model)
    with pytest.raises(ValueError, match="more than 16 levels"):
        ks.save(path, as_model(tree.Basis(node, np.eye(node.q + 1, node.q))))


def test_column_names_survive(path):
    layout = Layout(False, ("größe", "", " padded "), ("x", "0"))
    ks.save(path, ks.Expansion(K("gauss"), *samples(3), layout))
    assert ks.load(path)._layout == layout


@pytest.mark.parametrize(
    "file", sorted(VERSION_1.parent.glob("version*/*.mat")), ids=lambda file: file.stem
)
def test_files_of_each_version_load_for_good(file):
    recorded = np.load(file.with_name("values.npz"))
    assert_close(ks.load(file)(recorded["X"]), recorded[file.stem], 1e-9)
    if (name := f"{file.stem}_interval") in recorded:
        assert_close(np.array(ks.interval(ks.load(file), recorded["X"])), recorded[name], 1e-6)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    ks.save(path, ZOO["tail"])
    path.chmod(0o640)
    before = path.read_bytes()
    with pytest.raises(TypeError, match="wraps a Python function"):
        ks.save(path, ks.expansion(K(wrapped_gauss), [0], [1]))

    def full_disk(descriptor):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full_disk)
        ks.save(path, ZOO["offset"])
    assert (path.read_bytes(), os.listdir(path.parent)) == (before, [path.name])
    ks.save(path, ZOO["offset"])
    assert os.name == "nt" or path.stat().st_mode & 0o777 == 0o640


def test_every_truncation_is_named(path):
    ks.save(path, ZOO["scalar"])
    data = path.read_bytes()
    for length in range(1, len(data), 7):
        path.write_bytes(data[:length])
        with pytest.raises(ValueError, match="truncated"):
            ks.load(path)


def nested(depth):
    struct = to_struct(ZOO["0-gauss"])["kernel"]
    for _ in range(depth):
        cell = np.empty((1, 1), dtype=object)
        cell[0, 0] = struct
        struct = {"name": "scaled", "factor": 2.0, "parts": cell}
    return struct


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99.0}, "newer kersur"),
        ({"format": "other"}, "not a kersur model"),
        ({"coef": np.ones((3, 2))}, "damaged.*coef"),
        ({"centers": np.full((60, 3), np.nan)}, "NaN"),
        ({"centers": "text"}, "damaged.*centers"),
        ({"kernel": {"name": "eval"}}, "unknown kernel"),
        ({"kernel": nested(17)}, "16 levels"),
        ({"kernel": nested(100)}, "16 levels"),
        ({"tail_powers": np.full((10, 3), 1e9)}, "tail_powers"),
        ({"centers": np.zeros((0, 2**30)), "coef": np.zeros((0, 2))}, "claims the shape"),
    ],
)
def test_wrong_contents_are_named(change, message, path):
    scipy.io.savemat(path, {"model": to_struct(ZOO["tail"]) | change})
    with pytest.raises(ValueError, match=message):
        ks.load(path)


@pytest.mark.parametrize(("data", "message"), [(b"", "empty"), (b"PK\3\4" * 99, "not a MAT-file")])
def test_foreign_files(data, message, path):
    path.write_bytes(data)
    with pytest.raises(ValueError, match=message):
        ks.load(path)


def test_uncompressed_renamed_and_wrapped_with_small_integers(path):
    fields = to_struct(ZOO["tail"])
    fields |= {"version": np.uint8(1), "tail_powers": fields["tail_powers"].astype(np.uint8)}
    scipy.io.savemat(path, {"notes": "text", "z": 1j, "results": {"best": fields, "n": [1, 2]}})
    assert_same(ks.load(path), ZOO["tail"])


def test_version_7_3(path):
    matio = pytest.importorskip("matio")
    ks.save(path, ZOO["partition"])
    other = path.with_name("hdf5.mat")
    matio.save_to_mat(
        str(other), {"model": matio.load_from_mat(str(path))["model"]}, version="v7.3"
    )
    assert_same(ks.load(other), ZOO["partition"])


def mutations(data, rng, count):
    for _ in range(count):
        changed = bytearray(data)
        for _ in range(rng.integers(1, 4)):
            place = int(rng.integers(len(data) - 4))
            if rng.random() < 0.5:
                changed[place] ^= 1 << int(rng.integers(8))
            else:
                value = rng.choice([0, 1, 14, 255, 2**16 + 1, 2**31 - 1, 2**32 - 8])
                changed[place - place % 4 : place - place % 4 + 4] = struct.pack("<I", value)
        yield bytes(changed)


FUZZ_ROUNDS = int(os.environ.get("KERSUR_FUZZ_ROUNDS", "400"))


def test_fuzzed_bytes_never_give_another_model(path, rng):
    ks.save(path, ZOO["offset"])
    for data in mutations(path.read_bytes(), rng, FUZZ_ROUNDS):
        path.write_bytes(data)
        try:
            model = ks.load(path)
        except ValueError as error:
            assert str(path) in str(error)
        else:
            assert_same(model, ZOO["offset"])


@pytest.mark.parametrize(
    "name", mostly_exhaustive(["combined", "partition", "octave_text", "surrogate", "tree"], "tree")
)
def test_fuzzed_structure_is_refused_or_harmless(name, path, rng):
    """The changes are made under the checksum, so they reach the parser and the compiled core."""
    if name == "tree":
        ks.save(path, as_model(random_tree(5)[0]))
    else:
        shutil.copy(next(VERSION_1.parent.glob(f"version*/{name}.mat")), path)
    data = path.read_bytes()
    is_text = name == "octave_text"
    refused = 0
    tracemalloc.start()
    for changed in mutations(data if is_text else zlib.decompress(data[136:]), rng, FUZZ_ROUNDS):
        packed = zlib.compress(changed, 1)
        path.write_bytes(
            changed if is_text else data[:128] + struct.pack("<II", 15, len(packed)) + packed
        )
        try:
            model = ks.load(path)
        except ValueError:
            refused += 1
        else:
            assert len(ks.jacobian(model, np.full((2, model.d), 0.5))) == 2
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert refused > FUZZ_ROUNDS / 10
    assert peak < 20e6


@pytest.mark.parametrize("text", [b"two\nlines", b" ", b"# name: x\n\n", "Ångström".encode()])
def test_odd_strings_beside_a_model_from_octave(text, path):
    note = b"# name: note\n# type: string\n# elements: 1\n# length: %d\n%s\n\n\n" % (
        len(text),
        text,
    )
    other = b"# name: r\n# type: double_range\n# base, limit, increment\n1 5 1\n\n\n"
    path.write_bytes((VERSION_1 / "octave_text.mat").read_bytes() + note + other)
    assert_same(ks.load(path), ks.load(VERSION_1 / "octave_text.mat"))


def test_names_as_text_and_large_neighbours(path):
    fields, deep = to_struct(ZOO["tail"]), {"end": 1.0}
    for _ in range(60):
        deep = {"inner": deep}
    fields["output_names"] = np.array([["Länge", "\u03b1"]], object)
    notes = {"log": "x" * 70_000, "deep": deep, **{f"field_{i:025}": 0 for i in range(2200)}}
    scipy.io.savemat(path, {"model": fields, "notes": notes})
    assert ks.load(path).output_names == ("Länge", "\u03b1")


@pytest.mark.parametrize("field", ["ridge", "signal", "loss", "noise", "size", "widths", "box"])
def test_impossible_values_are_refused(field, path):
    x = np.linspace(0, 1, 9)
    struct = to_struct(ks.surrogate(x, np.sin(3 * x))[0])
    if field in ("widths", "box"):
        name = {"widths": "error_widths", "box": "input_box"}[field]
        struct[name] = struct[name][::-1]
    else:
        struct["error_spreads"][0, 0][field] = -1 - struct["error_spreads"][0, 0][field]
    scipy.io.savemat(path, {"model": struct})
    with pytest.raises(ValueError, match=f"damaged.*{field}"):
        ks.load(path)
