import struct

import numpy as np
import pytest
from helpers import assert_close, samples

from kersur import matlab as km
from kersur.matlab import kernels
from kersur.matlab._exports import read_array

X, Y = samples(5)


@pytest.fixture
def matio():
    return pytest.importorskip("matio")


@pytest.mark.parametrize("name", ["export_gaussian", "export_spine"])
def test_exports_match_matlab(name, data_folder, tmp_path):
    folder = data_folder / "kermor_files" / name
    kexp = km.importFromDirectory(folder)
    assert_close(
        km.evaluate(kexp, read_array(folder / "points.bin", 2)),
        read_array(folder / "eval.bin", 2),
        1e-9,
    )
    km.exportToDirectory(kexp, tmp_path)
    for file in tmp_path.iterdir():
        assert file.read_bytes() == (folder / file.name).read_bytes()


def test_objects_that_matlab_saved(data_folder, matio):
    variables = km.load(data_folder / "kermor_files" / "spine_training_data_set.mat")
    atd, spine = variables["atd"], np.load(data_folder / "spine.npz")
    assert np.array_equal(atd.xi.T, spine["X"])
    assert np.array_equal(atd.fxi.T, spine["Y"])
    assert_close(atd.xiDia, 22.14226727324914)
    assert variables["lbl"]["x"] == ["u2", "u3", "phi1"]
    amp = km.load(data_folder / "kermor_files" / "AmplitudesKexp.mat")["amp"]
    assert (type(amp.Kernel), amp.Kernel.Gamma, amp.Kernel.d, amp.Kernel.k) == (
        kernels.Wendland,
        1.9,
        3,
        2,
    )
    assert np.isfinite(km.evaluate(amp, amp.Centers.xi)).sum() == 600


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_objects_in_each_version(version, matio, tmp_path):
    from matio.utils.matclass import MatlabOpaque

    def opaque(name, **properties):
        return MatlabOpaque(
            {key: np.atleast_2d(v) if np.isscalar(v) else v for key, v in properties.items()},
            name,
            "MCOS",
        )

    def matrix(values, blocks=1.0):
        return opaque(
            "data.FileMatrix", cachedBlock=values, nBlocks=blocks, n=float(len(values)), m=5.0
        )

    def round_trip(**variables):
        matio.save_to_mat(str(tmp_path / "objects.mat"), variables, version=version)
        return km.load(tmp_path / "objects.mat")

    centers, empty = np.empty((1, 1), dtype=[("xi", object)]), np.zeros((0, 0))
    centers[0, 0]["xi"] = X.T
    gauss = opaque("kernels.GaussKernel", Gamma=0.7, fG=1.0, fP=np.array([[3.0, 1.0]]))
    loaded = round_trip(
        kexp=opaque("kernels.KernelExpansion", fSK=gauss, Centers=centers, Ma=Y.T, Base=1.0),
        atd=opaque("data.ApproxTrainData", xi=matrix(X.T), ti=empty, mui=empty, fxi=Y.T),
    )
    wanted = kernels.KernelExpansion(
        Kernel=kernels.GaussKernel(0.7, P=[2, 0]), Centers={"xi": X.T}, Ma=Y.T
    )
    assert_close(km.evaluate(loaded["kexp"], loaded["atd"].xi), km.evaluate(wanted, X.T))
    with pytest.raises(ValueError, match=r"variable big.*other files"):
        round_trip(big=matrix(X.T, blocks=2.0))


def test_a_damaged_mat_file(tmp_path, matio):
    (tmp_path / "text.mat").write_text("no MAT-file")
    with pytest.raises(ValueError, match="not a MAT-file"):
        km.load(tmp_path / "text.mat")


@pytest.fixture
def exported(tmp_path):
    kexp = kernels.KernelExpansion(
        Kernel=kernels.Wendland(Gamma=2, d=3, k=1), Centers={"xi": X.T}, Ma=Y.T
    )
    kexp.Base = np.linalg.cholesky(kexp.getKernelMatrix())
    km.exportToDirectory(kexp, tmp_path / "new")
    return kexp, tmp_path / "new"


def test_the_binary_format(exported):
    kexp, folder = exported
    assert (folder / "kernel.bin").read_bytes() == struct.pack(">i4d", 4, 2, 2, 3, 1)
    assert (folder / "centers.bin").read_bytes() == struct.pack(">2i15d", 3, 5, *X.T.ravel())
    assert_close(km.evaluate(km.importFromDirectory(folder), X.T), km.evaluate(kexp, X.T))
    kexp.Kernel.G = 2
    with pytest.raises(ValueError, match="without G"):
        km.exportToDirectory(kexp, folder)


@pytest.mark.parametrize("header", [(2**31 - 1, 2**31 - 1), (-3, -5), (2**30, 0), (5, 3)])
def test_false_headers(header, exported):
    file = exported[1] / "centers.bin"
    file.write_bytes(struct.pack(">2i", *header) + file.read_bytes()[8:] * bool(header[1]))
    with pytest.raises(ValueError, match="damaged"):
        km.importFromDirectory(exported[1])


def test_fuzzed_files_are_refused_or_harmless(exported, rng):
    refused = 0
    for file in sorted(exported[1].iterdir()) * 150:
        whole = file.read_bytes()
        changed = bytearray(whole[: rng.integers(1, len(whole))] if rng.random() < 0.2 else whole)
        changed[rng.integers(min(len(changed), 36))] = rng.choice([0, 1, 64, 127, 255])
        file.write_bytes(changed)
        try:
            assert km.evaluate(km.importFromDirectory(exported[1]), X.T).shape == (2, 5)
        except ValueError:
            refused += 1
        file.write_bytes(whole)
    assert refused > 100
