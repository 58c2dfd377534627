"""`report`, as text and in a browser, and the plots that go with it."""

import functools
import html.parser
import inspect
import itertools
import pydoc
import shutil

import numpy as np
import pytest
from scipy import stats

import kersur as ks

pandas = pytest.importorskip("pandas")
pytest.importorskip("matplotlib")
ODD = '<script>alert("x")</script> $a_$ & 流量'


@functools.cache
def sheet():
    """It has a kink in the upper quarter of one input, failed runs and an outlier."""
    rng = np.random.default_rng(0)
    X = pandas.DataFrame({ODD: rng.random(140), "size": 1e3 ** rng.random(140)})
    X["kind"] = rng.choice(["</td>", "steel"], 140)
    angle = 20 * X[ODD] + 100 * np.abs(X[ODD] - 0.88) + 3 * (X.kind == "steel")
    Y = pandas.DataFrame({"<b>pressure": 1e5 * X["size"] * (2 + X[ODD]), "angle": angle})
    Y.loc[X["size"] > 700], Y.loc[17, "angle"] = -999, 1e7
    with pytest.warns(UserWarning, match="left out row 17"):
        return X, Y, *ks.surrogate(X, Y, failed=-999, layers=False, additive=False, oblique=False)


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text, self.links = [], "", []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"


def written(model, info, folder):
    ks.report(model, info, folder / "report.html")
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def test_it_tells_where_not_to_trust_and_keeps_names_as_text(tmp_path, monkeypatch):
    X, _, model, info = sheet()
    page, short = written(model, info, tmp_path), Page(info._repr_html_())
    for own in page, short:
        assert not {"script", "b"} & set(own.tags) and "<b>pressure" in own.text
        assert f"Trust it least where {ODD} is 0." in own.text and "left out: row 17" in own.text
        assert f"Of the runs, {np.sum(X['size'] > 700)} failed" in own.text
    assert all(link.startswith("data:") for link in page.links) and page.tags.count("img") == 8
    monkeypatch.chdir(tmp_path)
    ks.save("model.mat", model)
    code = page.text[page.text.index("import kersur") : page.text.index("What is inside")]
    exec(code, results := {})
    assert results["y"].shape == (2,) and results["is_safe"]


@functools.cache
def many(count):
    X, times = np.random.default_rng(1).random((30, 2)), np.linspace(0.1, 1, count)
    Y = np.sin(3 * X[:, :1] * times + X[:, 1:])
    return ks.surrogate(X, Y.reshape(30, -1, 10) if count > 100 else Y, basis=4)


@pytest.mark.parametrize(
    ("count", "panels"), [pytest.param(26, 38, marks=pytest.mark.exhaustive), (300, 4)]
)
def test_many_outputs_and_a_field(count, panels, tmp_path):
    assert written(*many(count), tmp_path).tags.count("img") == panels


@pytest.mark.exhaustive
@pytest.mark.parametrize("width", [360, 1400])
def test_it_loads_in_a_browser_without_a_request_or_an_error(width, tmp_path):
    api = pytest.importorskip("playwright.sync_api")
    if not (browser := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    with api.sync_playwright() as playwright:
        page, events = playwright.chromium.launch(executable_path=browser).new_page(), []
        page.set_viewport_size({"width": width, "height": 800})
        page.on("request", lambda request: events.append(request.url))
        for kind in "console", "pageerror", "dialog":
            page.on(kind, lambda event: events.append(event))
        for trained in sheet()[2:], many(26), many(300):
            ks.report(*trained, path := tmp_path / "report.html")
            events.clear()
            page.goto(path.as_uri())
            assert events == [path.as_uri()]
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate("[...document.images].every(i => i.naturalWidth && i.width > 200)")


def test_what_does_not_belong_together_is_refused(tmp_path):
    with pytest.raises(ValueError, match="another model"):
        ks.report(many(300)[0], sheet()[3], tmp_path / "report.html")
    with pytest.raises(TypeError, match="surrogate or learn"):
        ks.report(*ks.fit([0, 1, 2], [0, 1, 4]), tmp_path / "report.html")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("y", [[1.0], [1.0, 1, 1, 1], [0, 1.0, 4]])
def test_very_few_runs(y, tmp_path):
    assert "too few" in written(*ks.surrogate(np.arange(len(y)), y), tmp_path).text


def test_unlike_outputs_get_panels_and_plots_take_names():
    X, Y, model, _ = sheet()
    axes = ks.plot.predicted(model, X, Y.where((Y != -999) & (Y != 1e7))).figure.axes
    assert [(ax.get_title(), ax.get_xscale()) for ax in axes] == [
        ("<b>pressure", "log"),
        ("angle", "linear"),
    ]
    assert ks.plot.slice2d(model, ("size", "kind"), output="angle").get_ylabel() == "kind"
    assert ks.plot.slice1d(model, "size", output="angle").lines[0].get_label() == "angle"
    with pytest.raises(ValueError, match="Did you mean 'angle'"):
        ks.plot.calibration(model, X, Y, output="angel")


@pytest.mark.parametrize("d", [3, 12, 40])
def test_the_names_of_a_sensitivity_plot_do_not_overlap(d, rng):
    X = pandas.DataFrame(
        rng.random((d + 2, d)), columns=[f"heat_transfer_area_{j}" for j in range(d)]
    )
    model, _ = ks.interpolate(X, X.sum(axis=1).rename("y"), ks.kernel("linear"), reg=1e-6)
    ax = ks.plot.sensitivity(ks.sensitivity(model, [stats.uniform()] * d, samples=1024), output="y")
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) == d and all(a.x1 <= b.x0 for a, b in itertools.pairwise(boxes))


def test_signatures_read_as_they_are_written():
    # From Python 3.13 on, each parameter has a line of its own.
    words = pydoc.render_doc(ks.surrogate, renderer=pydoc.plaintext).split()
    assert "X: ArrayLike, Y: ArrayLike" in " ".join(words)
    for module in ks, ks.plot, ks.matlab:
        for function in filter(inspect.isfunction, map(vars(module).get, module.__all__)):
            assert "numpy." not in str(inspect.signature(function)), function.__name__
