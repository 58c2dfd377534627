"""Record what a release promises: its pickles, its files, its logs and its public signatures.

    PYTHONPATH=tests python -m released.record tests/data/released/VERSION

Run it once, with the release installed. It uses public names only, and its files never change.
"""

import enum
import functools
import importlib
import inspect
import io
import json
import pickle
import sys
import tempfile
import types
import warnings
import zipfile
from pathlib import Path

import numpy as np
from helpers import K, differences, model_zoo, samples, shared_letters, smooth, wrapped_gauss

import kersur as ks

MODULES = [
    "kersur",
    "kersur.plot",
    "kersur.sklearn",
    "kersur.matlab",
    "kersur.matlab.data",
    "kersur.matlab.kernels",
    "kersur.matlab.kernels.config",
    "kersur.matlab.approx",
    "kersur.matlab.approx.algorithms",
    "kersur.matlab.general",
    "kersur.matlab.general.interpolation",
    "kersur.matlab.general.regression",
    "kersur.matlab.utils",
]
X, Y = samples(30)
# Noise keeps the matrices well conditioned, so that other machines round the results alike.
NOISY = Y + 0.05 * np.random.default_rng(0).standard_normal(Y.shape)
POINTS = samples(4, seed=7)[0]


def public_members():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            if not inspect.ismodule(member := getattr(module, name)):
                yield f"{module.__name__}.{name}", member


def _native():
    import pandas as pd
    from scipy import stats

    k = K("matern", gamma=2)
    frames = pd.DataFrame(X, columns=["a", "b", "größe"]), pd.DataFrame(Y, columns=["u", "v"])
    model, greedy = ks.vkoga(X, Y, k, reg=1e-4, max_centers=8, validation=samples(5, seed=1))
    zoo = {name: m for name, m in model_zoo().items() if not name.startswith("partition")}
    return {f"model {name}": m for name, m in zoo.items()} | {
        "named": ks.interpolate(*frames, k, reg=1e-3),
        "wrapped": ks.interpolate(X, Y, 2 * K(wrapped_gauss, columns=[0, 2]) + k, degree=1),
        "words": ks.interpolate(["ab", "bc", "abcd"], [1.0, 2.0, 3.0], K(shared_letters)),
        "partition": ks.partition(*samples(70), K("cubic"), degree=1, patch_size=40),
        "partition without tail": ks.partition(*frames, k, degree=-1),
        "greedy": (model, greedy),
        "svr": ks.svr(X, Y, k, offset=True),
        "svr of one output": ks.svr(X, Y[:, 0], k, nu=0.5),
        "fit": ks.fit(X, Y),
        "search": ks.crossval(ks.vkoga, X, Y, None, {"kernel": [k, K("gauss")], "reg": [0, 1]}),
        "errors": ks.errors(model, X, Y),
        "inversion": ks.invert(model, Y[0]),
        "inversions": ks.invert(model, [Y[0], Y[1] + 99]),
        "integral": ks.integrate(model, [(0, 1)] * 3, samples=64),
        "statistics": ks.propagate(model, [stats.uniform()] * 3, samples=64),
        "exceptions": [ks.NumericalError("singular"), ks.ConvergenceWarning("slow")],
        "partial": functools.partial(ks.vkoga, k=k),
    }


def _automatic():
    """What came with 0.2: the automatic trainers' models and reports, and the newer methods."""
    import pandas as pd
    from scipy import stats

    k, slopes = K("matern", gamma=2), differences(smooth, X)
    runs = pd.DataFrame(10 ** (2 * X), columns=["a", "b", "c"])
    faulty = pd.DataFrame({"u": np.exp(4 * NOISY[:, 0]), "v": NOISY[:, 1]})
    faulty.iloc[3, 1], faulty.iloc[5, 0] = np.nan, 1e30
    plain = {"input_warps": False, "oblique": False, "additive": False}
    with warnings.catch_warnings(action="ignore"):
        named = ks.surrogate(runs, faulty, input_warps="log", output_warps={"u": "log"})
    large, _ = ks.fit(X, NOISY)
    field = np.sin(X[:, :1] * np.arange(30) / 15 + X[:, 1:2]).reshape(-1, 5, 6)
    field *= 1 + (NOISY - Y)[:, :1, None]
    return {
        "surrogate named": named,
        "structure": named[1].structure,
        "surrogate field": ks.surrogate(X, field, basis=3, **plain),
        "surrogate sum": ks.surrogate(X, NOISY[:, 1], input_warps=False, additive=True),
        "surrogate oblique": ks.surrogate(X, NOISY[:, 0], input_warps=False, oblique=True),
        "surrogate small": ks.surrogate(X, NOISY[:, 1], max_centers=6, **plain),
        "surrogate gradients": ks.surrogate(X, NOISY[:, 1], gradients=slopes[:, 1], **plain),
        "warps": [ks.Warp(), ks.Warp("positive", knee=0.5), ks.Warp(shift=2.0, sign=-1)],
        "compress": ks.compress(large, X, NOISY, max_centers=6),
        "fit weighted": ks.fit(X, NOISY[:, 0], weights=1 + np.arange(30) % 3),
        "lasso": ks.lasso(X, NOISY, k, reg=0.01),
        "flat": ks.interpolate_flat(X[:12], Y[:12], K("gauss", gamma=0.2)),
        "greedy gradients": ks.vkoga(X, NOISY, k, gradients=slopes, max_centers=9),
        "sensitivity": ks.sensitivity(large, [stats.uniform()] * 3, samples=1024),
    }


RANGES = {"speed": (1, 100, "log"), "grade": ["304", "316"], "angle": (0, 360, "periodic")}


def simulator(x):
    """An objective and a constraint on `RANGES`. It fails at high speeds."""
    speed, grade, angle = x
    if speed > 60:
        raise RuntimeError("no convergence")
    return [np.log(speed / 9) ** 2 + (grade == "316") + np.cos(np.radians(angle)), 2 - speed]


def _kinds_of_data():
    """What came with 0.3: layers, categories, periods, bounds, coarse runs and the drivers."""
    import pandas as pd

    rng, (many, wide) = np.random.default_rng(3), samples(160, seed=2)
    plain = {"input_warps": False, "oblique": False, "additive": False, "layers": False}
    table = pd.DataFrame({"a": X[:, 0], "grade": ["x", "-x", "größe"] * 10, "bolts": [4, 8] * 15})
    growing = np.sin(3 * many[:, 1]) + 0.01 * 50 ** many[:, 0] * rng.standard_normal(160)
    rough = wide + 0.05 * rng.standard_normal(wide.shape)
    with warnings.catch_warnings(action="ignore"):
        layered = ks.surrogate(many, np.exp(rough), layers=True, max_centers=8, output_warps="log")
        encoded = ks.surrogate(table, NOISY, categories=["bolts"], periods={"a": 1.5}, **plain)
        return {
            "surrogate layered": layered,
            "structure layered": layered[1].structure,
            "surrogate encoded": encoded,
            "surrogate bounded": ks.surrogate(X, NOISY, output_bounds={1: (None, 1.2)}, **plain),
            "surrogate noise": ks.surrogate(many, growing, **plain),
            "surrogate coarse": ks.surrogate(
                X, 2 * NOISY + X[:, :2], coarse=(many, rough), **plain
            ),
            "compress surrogate": ks.compress(encoded[0], table, NOISY, max_centers=8),
            "objective": ks.objective(layered[0], 1),
            "learn": ks.learn(simulator, RANGES, max_runs=20),
            "minimize": ks.minimize(simulator, RANGES, max_runs=20),
        }


def _estimators():
    import pandas as pd
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer

    from kersur.sklearn import FitRegressor, SurrogateRegressor, SVRRegressor, VKOGARegressor

    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    return {
        "sklearn new": [VKOGARegressor(K("imq"), gamma=2), SVRRegressor(), FitRegressor(tol=1)],
        "sklearn greedy": VKOGARegressor(K("matern"), max_centers=9).fit(frame, Y),
        "sklearn svr": SVRRegressor(offset=True).fit(X, Y[:, 0]),
        "sklearn fit": make_pipeline(FunctionTransformer(), FitRegressor()).fit(X, Y)[-1],
        "sklearn surrogate": [
            SurrogateRegressor(tol=1, input_warps="log"),
            SurrogateRegressor(oblique=False).fit(frame, NOISY),
        ],
    }


def _matlab():
    m = ks.matlab
    kernels, config, regression = m.kernels, m.kernels.config, m.general.regression
    G = np.array([[2, 1, 0], [1, 2, 0], [0, 0, 1.0]])
    atd = m.data.ApproxTrainData(X.T, X.T[:1], X.T[1:], fxi=Y.T)
    widths = config.ExpansionConfig(StateConfig=config.GaussConfig("G", [0.4, 0.8]))
    greedy = m.approx.algorithms.VKOGA(MaxExpansionSize=6, ExpConfig=widths, ErrorFun=m.Norm.L1)
    newton = greedy.computeApproximation(atd)
    svr_config = regression.EpsSVRConfig([[0.1], [0.01]])
    componentwise = m.approx.algorithms.Componentwise(ExpConfig=widths, CoeffConfig=svr_config)
    componentwise.computeApproximation(atd)
    oblique = kernels.KernelExpansion(
        Kernel=kernels.GaussKernel(2, G=G, P=[2, 0, 1]), Centers={"xi": X.T}, Ma=Y.T
    )
    timed = kernels.ParamTimeKernelExpansion(
        TimeKernel=kernels.GaussKernel(3),
        ParamKernel=kernels.LinearKernel(),
        Centers={"xi": X.T, "ti": X.T[:1], "mui": X.T[1:]},
        Ma=Y.T,
    )
    solvers = [
        m.general.interpolation.KernelInterpol(),
        regression.KernelLS(lambda_=0.1),
        regression.ScalarEpsSVR(Eps=0.2),
        regression.ScalarEpsSVR_SMO(Lambda=0.1),
        regression.ScalarNuSVR(nu=0.3),
    ]
    for solver in solvers:
        solver.init(oblique)
        solver.computeKernelCoefficients(Y.T[:1])
    package = m.vkoga(X, Y, m.Matern(2, 2), "maxIter", 7)
    package.predict(X)
    estimator = m.VKOGA(m.Matern(2, 1), greedy_type="f_greedy", verbose=False)
    line = types.SimpleNamespace(d=3, sample=lambda: X)
    combination = kernels.CombinationKernel().addKernel(kernels.GaussKernel(2), 3)
    return {
        "matlab estimators": [
            estimator.fit(X, Y, maxIter=5),
            m.VKOGA(),
            m.PGreedy(verbose=False, max_iter=4).fit(line),
            m.log_uniform(-2, 1),
            m.GaussianTanh(2),
        ],
        "matlab additions": [
            combination.addKernel(kernels.LinearKernel()),
            config.ParamTimeExpansionConfig(StateConfig=config.PolyConfig([1, 2])),
            regression.KernelLSConfig([0.1, 1]),
            regression.NuSVRConfig([[0.3], [0.1]]),
            m.PlotManager(False, 2, 2),
        ],
        "matlab data": [atd, atd.Box, m.StopFlag.TOL_OK, m.Norm(), m.Utils()],
        "matlab greedy": greedy,
        "matlab componentwise": componentwise,
        "matlab expansions": [newton, oblique, timed, kernels.KernelExpansion(), oblique.Centers],
        "matlab converted": [m.to_model(kexp) for kexp in (newton, oblique)],
        "matlab solvers": solvers,
        "matlab kernels": [
            kernels.Wendland(Gamma=2, d=3, k=1, P=[0, 2]),
            kernels.InvMultiquadrics(-0.5, 2, G=G),
            kernels.PolyKernel(3),
            kernels.LinearKernel(G=2),
            kernels.SigmoidKernel(0.5, 0.1),
            kernels.NoKernel(),
        ],
        "matlab configs": [
            config.RBFConfig("G", [1, 2], "Prototype", kernels.InvMultiquadrics()),
            config.GaussConfig("D", [1, 2], "Eps", 1e-3),
            config.WendlandConfig("G", [1, 2], "S", [1, 2], "Dim", 3),
            m.general.interpolation.InterpolConfig(),
        ],
        "matlab package": [
            package,
            package.train_hist,
            m.Gaussian(2),
            m.IMQ(2),
            m.Wendland(0.5, 1, 3),
            m.Polynomial(1, 2),
        ],
    }


def specimens():
    """Something of every kind that a user can store."""
    members = {"members": [member for _, member in public_members()]}
    return _native() | _automatic() | _kinds_of_data() | _estimators() | _matlab() | members


def _points(model):
    if model.centers.dtype == object:
        return ["a", "bcd"], None
    points = POINTS[:, : model.d].copy()
    further = points + 1
    for j, levels in enumerate(getattr(model, "categories", ())):
        if levels:
            codes = range(len(levels)) if isinstance(levels[0], str) else levels
            points[:, j] = further[:, j] = np.resize(codes, len(points))
    return points, further


def _behaviour(thing):
    """What it computes, beside what it holds."""
    if isinstance(thing, ks.Model):
        points, further = _points(thing)
        yield "values", lambda: thing(points)
        yield "jacobian", lambda: ks.jacobian(thing, points)
        yield "power", lambda: ks.power(thing, points) ** 2 + 1
        yield "std", lambda: ks.std(thing, further, noise=True)
        yield "interval", lambda: ks.interval(thing, further)
        yield "hessian", lambda: ks.hessian(thing, points)
        yield "in_range", lambda: ks.in_range(thing, points)
    if isinstance(thing, ks.SurrogateInfo | ks.LearningInfo | ks.MinimumInfo):
        yield "report", lambda: str(thing)
    yield "predict", lambda: thing.predict(POINTS)
    yield "matrix", lambda: thing.evaluate(POINTS)
    yield "expansion", lambda: thing.evaluate(POINTS.T, POINTS.T[:1], POINTS.T[1:])
    yield "instance", lambda: thing.configureInstance(0)
    if type(thing).__name__ in ("KernelInterpol", "KernelLS", "ScalarNuSVR"):
        yield "coefficients", lambda: thing.clone().computeKernelCoefficients(Y.T[:1])


def observe(thing):
    """All that is public about it, as plain data."""
    if isinstance(thing, enum.Enum | BaseException):
        return repr(thing)
    if isinstance(thing, np.ndarray | np.generic):
        return thing.tolist()
    if isinstance(thing, list | tuple):
        return [observe(entry) for entry in thing]
    if isinstance(thing, dict):
        return {str(key): observe(entry) for key, entry in thing.items()}
    if isinstance(thing, functools.partial):
        return observe([thing.func, thing.keywords])
    if hasattr(thing, "__qualname__"):
        return thing.__qualname__
    if not type(thing).__module__.startswith("kersur"):
        return thing
    getters = [(name, functools.partial(getattr, thing, name)) for name in dir(thing)]
    seen = {"type": type(thing).__name__}
    for name, get in [*getters, *_behaviour(thing)]:
        try:
            if not name.startswith("_") and not inspect.ismethod(value := get()):
                seen[name] = observe(value)
        except (AttributeError, TypeError, ValueError):
            continue
    return seen


def _parameters(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in parameters
        if not p.name.startswith("_")
    ]


def signatures():
    """From each public name to its parameters, or to None if it can't be called."""
    found = {}
    for path, member in public_members():
        is_foreign = inspect.isclass(member) and issubclass(member, enum.Enum | BaseException)
        found[path] = [] if is_foreign else _parameters(member)
        for owner in getattr(member, "__mro__", ()):
            own = owner.__module__.startswith("kersur")
            for name in [*vars(owner), *inspect.get_annotations(owner)] if own else ():
                if not name.startswith(("_", "set_score")):
                    attribute = getattr(member, name, None)
                    is_method = inspect.isfunction(attribute)
                    found[f"{path}.{name}"] = _parameters(attribute) if is_method else None
    return found


def _record_files(things, path):
    """Each model that a file can hold, under the name of its specimen."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as archive:
        for name, thing in things.items():
            model = thing[0] if isinstance(thing, tuple) else thing
            if isinstance(model, ks.Model) and name not in ("wrapped", "words"):
                with tempfile.TemporaryDirectory() as folder:
                    ks.save(file := Path(folder, "model.mat"), model)
                    archive.write(file, f"{name}.mat")
                archive.writestr(f"{name}.json", json.dumps(observe(model)))


def _record_log(folder):
    _, info = ks.learn(simulator, RANGES, max_runs=45, tol=0.5, log=folder / "runs.jsonl")
    runs = {"X": info.X, "Y": info.Y, "failures": info.failures}
    (folder / "runs.json").write_text(json.dumps(observe(runs)) + "\n")


def main(folder):
    import joblib

    folder.mkdir(parents=True)
    lines = (f"{json.dumps(name)}: {json.dumps(p)}" for name, p in sorted(signatures().items()))
    (folder / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    _record_files(things := specimens(), folder / "files.zip")
    _record_log(folder)
    with zipfile.ZipFile(folder / "pickles.zip", "w", zipfile.ZIP_LZMA) as archive:
        for name, thing in things.items():
            archive.writestr(f"{name}.json", json.dumps(observe(thing)))
            for protocol in (0, 2, 5):
                archive.writestr(f"{name}.{protocol}.pickle", pickle.dumps(thing, protocol))
            joblib.dump(thing, buffer := io.BytesIO())
            archive.writestr(f"{name}.joblib", buffer.getvalue())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
