import struct

import numpy as np
import pytest
import scipy.io
from helpers import assert_close, mostly_exhaustive, samples
from scipy import sparse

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


@pytest.mark.parametrize("version", mostly_exhaustive(["v7", "v7.3"]))
def test_objects_in_each_version(version, matio, tmp_path):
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


def opaque(name, **properties):
    from matio.utils.matclass import MatlabOpaque

    arrays = {key: np.atleast_2d(v) if np.isscalar(v) else v for key, v in properties.items()}
    return MatlabOpaque(arrays, name, "MCOS")


def test_blocks_sparse_coefficients_and_unreadable_variables(matio, tmp_path):
    def on_disk(values, name):
        (folder := tmp_path / "store" / "data" / name).mkdir(parents=True)
        for number in (1, 3):
            scipy.io.savemat(
                folder / f"block_{number}.mat", {"A": values[:, 2 * number - 2 : 2 * number]}
            )
        fields = {"n": 1.0 * len(values), "m": 5.0, "nBlocks": 3.0, "bCols": 2.0}
        fields |= {"created": np.array([[True, False, True]]), "cachedBlock": np.zeros((0, 0))}
        return opaque(
            "data.FileMatrix", **fields, **{"data.FileData.fDataDir": f"C:\\runs\\{name}"}
        )

    def timed(combination):
        centers = np.empty((1, 1), dtype=[("xi", object)])
        centers[0, 0]["xi"] = X.T
        parts = {key: opaque("kernels.NoKernel", fG=1.0) for key in ("fSK", "fTK", "fPK")}
        fields = {
            "Centers": centers,
            "Ma": sparse.csc_array(Y.T),
            "SubKernelCombinationFun": combination,
        }
        return opaque("kernels.ParamTimeKernelExpansion", **parts, **fields)

    empty, path = np.zeros((0, 0)), tmp_path / "file" / "all.mat"
    path.parent.mkdir()
    atd = opaque(
        "data.ApproxTrainData", xi=on_disk(X.T, "a"), fxi=on_disk(Y.T, "b"), ti=empty, mui=empty
    )
    matio.save_to_mat(
        str(path),
        {"atd": atd, "sum": timed("@(t,s,p)t+s+p"), "kexp": timed("sf%0@(t,s,p)t.*s.*p")},
        version="v7",
    )
    with pytest.warns(UserWarning, match="left out") as caught:
        variables = km.load(path)
    assert np.array_equal(variables.pop("kexp").Ma, Y.T)
    assert not variables
    assert "data_folder" in str(caught[0].message)
    assert "only the product" in str(caught[1].message)
    (loaded,) = km.load(path, "atd", data_folder=tmp_path / "store").values()
    assert np.array_equal(loaded.fxi, Y.T * [1, 1, 0, 0, 1])
    with pytest.raises(ValueError, match="no variable 'adt'"):
        km.load(path, "adt")


@pytest.mark.exhaustive
def test_shapes_text_and_a_byte_that_crashes_the_parser(matio, tmp_path):
    cell, path = np.array([["a", "ä", "\u03b1"], ["b", "c", "d"]], object), tmp_path / "x.mat"
    scipy.io.savemat(path, {"x": np.ones((2, 2)), "cell": cell})
    damaged = bytearray(path.read_bytes())
    damaged[176] = 8  # the data type of x
    path.write_bytes(damaged)
    with pytest.warns(UserWarning, match="variable x"):
        assert km.load(path) == {"cell": cell.tolist()}
