"""Every way to run a dynamic model gives what a plain loop over its step does."""

import ctypes
import functools
import pickle
import subprocess
import zipfile

import numpy as np
import pytest
from helpers import assert_close, mostly_exhaustive, octave
from scipy.signal import lfilter

import kersur as ks
from benchmarks import systems

pandas = pytest.importorskip("pandas")
U = systems.steps(np.random.default_rng(5), 40, [-1, 0.2], [1, 0.8], 4)


@functools.cache
def trained():
    """It has names, a parameter, and an output that follows the input at once."""
    rng, gains, Us, Ys = np.random.default_rng(0), [1.0, 1.5, 2.0], [], []
    for gain in gains:
        u = systems.steps(rng, 60, [-1, 0], [1, 1], 3)
        y = lfilter([0, 0.3], [1, -0.7], np.tanh(gain * u[:, 0]) + u[:, 1])
        index = pandas.to_timedelta(np.arange(60) / 4, "s")
        Us.append(pandas.DataFrame(u, index, ["valve <a>", "time"]))
        Ys.append(pandas.DataFrame({"level": y, "flow": y + u[:, 1]}, index))
    return ks.dynamics(Us, Ys, states=1, parameters=pandas.DataFrame({"gain": gains}))[0]


def run(inputs=U, model=None, **options):
    return ks.simulate(model or trained(), inputs, parameters=[1.2], **options)


def test_a_run_is_a_loop_over_the_step_from_the_steady_state(simd):
    model, (_, state) = trained(), run(np.tile(U[0], (300, 1)), return_state=True)
    wanted, n = [], model.states
    for u in U:
        state, y = np.split(model.step(np.r_[state, u, 1.2]), [n])
        wanted.append(y)
    assert_close(run(), np.array(wanted), 1e-9)
    assert (model.dt, model.d, model.q, model.parameter_names) == (0.25, 2, 2, ("gain",))


def test_a_run_goes_on_and_comes_in_batches_and_by_name():
    first, state = run(U[:15], return_state=True)
    assert np.array_equal(np.r_[first, run(U[15:], state=state)], run())
    assert np.array_equal(run(np.array([U, U[::-1]]))[1], run(U[::-1]))
    assert [len(own) for own in run([U, U[:3], U[:0]])] == [40, 3, 0]
    frame = pandas.DataFrame(U, columns=trained().input_names).iloc[:, ::-1]
    assert np.array_equal(ks.simulate(trained(), frame, parameters={"gain": 1.2}), run())
    assert_close(run(U[15:], warmup=run()[15:25] * [1, np.nan]), run()[15:], 1e-2)


def test_far_inputs_warn_and_stay_finite():
    with pytest.warns(UserWarning, match="leaves the range.*'valve <a>'"):
        assert np.isfinite(run(np.tile(U * [1e9, 1], (5000, 1)))).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(U.T), "must have 2"),
        (lambda: run(U * np.nan), "U has NaN"),
        (lambda: run(state=np.zeros(99)), "state has the shape"),
        (lambda: run(U[:3], warmup=np.zeros((4, 2))), "more than the 3"),
        (lambda: run(warmup=np.zeros((4, 2)), state=[0]), "only one"),
        (lambda: ks.simulate(trained(), U), "1 parameters"),
        (lambda: ks.evaluate(trained(), U), "simulate"),
        (lambda: ks.simulate(trained().step, U), "must come from dynamics"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_files_and_pickles(tmp_path):
    ks.save(tmp_path / "m.mat", model := trained())
    for same in ks.load(tmp_path / "m.mat"), pickle.loads(pickle.dumps(model)):
        assert np.array_equal(run(model=same, warmup=run()[:5]), run(warmup=run()[:5]))
        assert (repr(same), same.input_names, same.parameter_names) == (
            repr(model),
            model.input_names,
            ("gain",),
        )


def test_the_matlab_function(tmp_path):
    from scipy.io import savemat

    ks.save(tmp_path / "m.mat", trained())
    savemat(tmp_path / "u.mat", {"U": np.c_[U, np.full(40, 1.2)]})
    code = "load m.mat; load u.mat; R = {kersur_simulate(model, U)}; save -v7 y.mat model"
    assert_close(octave(tmp_path, code)[0], run(), 1e-8)
    assert np.array_equal(run(model=ks.load(tmp_path / "y.mat")), run())


def test_c(tmp_path):
    ks.export_c(trained(), tmp_path / "m.c", name="tank", header=True)
    options = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-O2", "-shared", "-fPIC"]
    subprocess.run(["cc", *options, "m.c", "-o", "m.so", "-lm"], cwd=tmp_path, check=True)
    library, state, Y = (
        ctypes.CDLL(tmp_path / "m.so"),
        np.zeros(trained().states),
        np.zeros((40, 2)),
    )
    rows = np.c_[U, np.full(40, 1.2)]
    library.tank_init(state.ctypes, rows[0].ctypes)
    for u, y in zip(rows, Y, strict=True):
        library.tank_step(state.ctypes, u.ctypes, y.ctypes)
    assert_close(Y, run(), 1e-9)
    assert "alloc" not in (tmp_path / "m.c").read_text()


def test_casadi_and_the_plot():
    pytest.importorskip("casadi"), pytest.importorskip("matplotlib")
    step, state = ks.to_casadi(trained()), np.zeros(trained().states)
    for u, wanted in zip(U, run(state=state), strict=True):
        state, y = step(state, np.r_[u, 1.2])
        assert_close(np.ravel(y), wanted, 1e-10)
    ax = ks.plot.trajectory(trained(), U, run(), parameters=[1.2], output="flow", warmup=0)
    assert np.array_equal(ax.lines[1].get_xydata(), np.c_[np.arange(40) / 4, run()[:, 1]])


@pytest.fixture(params=[2, 3])
def unit(request, tmp_path):
    """It exports a model, validates the file, and gives FMPy's initialised instance."""
    fmpy = pytest.importorskip("fmpy")
    from fmpy.validation import validate_fmu

    def start(model, first):
        ks.export_fmu(model, path := str(tmp_path / "1 tank.fmu"), version=request.param)
        assert validate_fmu(path) == []
        description = fmpy.read_model_description(path)
        fmu = fmpy.instantiate_fmu(fmpy.extract(path, tmp_path / "unit"), description)
        if request.param == 2:
            fmu.setupExperiment(startTime=0)
        fmu.enterInitializationMode()
        fmu.set, fmu.get = (
            getattr(fmu, f"{verb}{'Real' if request.param == 2 else 'Float64'}")
            for verb in ("set", "get")
        )
        fmu.set(list(range(1, len(first) + 1)), list(first))
        fmu.exitInitializationMode()
        return fmu, description, path

    return start


@pytest.mark.parametrize("parts", mostly_exhaustive([[1], [0.1] * 10, [0.3, 0.7]], [0.3, 0.7]))
def test_an_fmu_with_steps_up_to_dt(unit, parts):
    (fmu, description, _), time, Y = unit(trained(), [*U[0], 1.2]), 0.0, []
    assert [v.name for v in description.modelVariables[1:]] == [
        "valve <a>",
        "time",
        "gain",
        "level",
        "flow",
    ]
    for u in U:
        fmu.set([1, 2], list(u))
        Y.append(fmu.get([4, 5]))
        for part in parts:
            fmu.doStep(time, part / 4)
            time += part / 4
    assert_close(np.array(Y), run(), 1e-9)


def test_an_fmu_with_long_steps_that_straddle_its_own(unit):
    fmu, time = unit(trained(), [*U[0], 1.2])[0], 0.0
    for row in range(0, 36, 4):
        fmu.set([1, 2], list(U[row]))
        for length in 0.37, 0.63:
            fmu.doStep(time, length)
            time += length
        assert fmu.get([4])[0] == pytest.approx(run(np.r_[U[: row + 4], U[[row]]])[-1, 0], abs=1e-9)


def test_a_static_fmu_with_units_and_a_category(unit, rng):
    import fmpy

    pint = pytest.importorskip("pint")
    X = pandas.DataFrame({"x": rng.random(20), "kind": ["a", "b"] * 10})
    model, _ = ks.surrogate(
        X, pint.Quantity(np.sin(X.x.to_numpy()) + (X.kind == "b").to_numpy(), "kPa")
    )
    fmu, description, path = unit(model, [0.3, 1])
    assert fmu.get([3])[0] == pytest.approx(model([0.3, 1]), rel=1e-6)
    assert description.modelVariables[3].unit == "kilopascal"
    result = fmpy.simulate_fmu(path, stop_time=1, output_interval=0.3, start_values={"x": 0.6})
    assert result["y0"] == pytest.approx(model([0.6, 0]), rel=1e-6)


def test_without_a_compiler_an_fmu_has_its_sources(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="sources but no binary"):
        patch.setenv("CC", "no-such-compiler")
        ks.export_fmu(trained(), tmp_path / "m.fmu")
    with zipfile.ZipFile(tmp_path / "m.fmu") as archive:
        assert archive.namelist() == ["modelDescription.xml", "sources/m.c"]
        source = archive.extract("sources/m.c", tmp_path)
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-fsyntax-only", source], check=True
    )
