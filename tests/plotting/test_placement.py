"""Legend, notes, labels and inset keep clear of each other and of the curves."""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot

from docs.scripts.pages import DOCS, run_examples
from kmfit import ProductLimitFitter
from tests.plotting.boxes import faults

LONG = ["Pembrolizumab 200 mg with carboplatin and paclitaxel", "Placebo with the same two"]
TWELVE = [f"Treatment with a long name {number:02}" for number in range(12)]
COLUMN = {"figsize": (3.35, 3.35)}


def simulated(names):
    random = np.random.default_rng(0)
    life = random.exponential(np.repeat(np.linspace(4, 25, len(names)), 40))
    limit = random.uniform(5, 40, len(life))
    return ProductLimitFitter().fit_groups(
        np.minimum(life, limit), life < limit, by=np.repeat(names, 40)
    )


def test_the_check_finds_each_kind_of_fault(arms):
    ax = arms.plot(legend=False)
    for x, y, text in [(8, 0.45, "on"), (30, 0.9, "one"), (30, 0.9, "two"), (60, 0.5, "off")]:
        ax.text(x, y, text, ha="center")
    assert set(faults(ax.figure)) == {
        "'on' hides a line",
        "'one' overlaps 'two'",
        "'off' is cut off",
    }


@pytest.mark.slow
def test_every_figure_of_the_gallery():
    seen = 0
    for path in run_examples(DOCS / "gallery.md"):
        seen += 1
        for kind in ("png", "pdf"):
            assert faults(pyplot.gcf(), kind) == [], (path.name, kind)
    assert seen >= 10


@pytest.mark.slow
@pytest.mark.parametrize(("style", "kind"), [("default", "png"), ("kmfit.journal", "pdf")])
@pytest.mark.parametrize(
    ("names", "options"),
    [
        (LONG, {"at_risk_counts": True, **COLUMN}),
        (LONG, {"legend": "outside", "show_median": "values", "at_risk_style": "kmunicate"}),
        (LONG, {"show_hazard_ratio": True, "show_median": "values", "ci_style": "lines"}),
        (LONG, {"legend": "direct", **COLUMN}),
        (["a", "b"], {"legend": "lower left", "figsize": (3.35, 2.6)}),
        (["a", "b", "c"], {"show_at": [5, 10], "logx": True, "fontsize": 13}),
        (TWELVE, {}),
        (TWELVE, {"legend": "lower left", **COLUMN}),
        (TWELVE, {"show_median": "values"}),
        (list(range(12)), {"legend": "direct", "ci_show": False}),
    ],
)
def test_crowded_figures(names, options, style, kind):
    with pyplot.style.context(style):
        figure = simulated(names).plot(show_p_value=True, **options).figure
        assert faults(figure, kind) == []


def test_a_note_gives_way_to_a_legend_at_a_named_place(arms):
    ax = arms.plot(legend="lower left", show_p_value=True, xlim=(-8, 36))
    assert faults(ax.figure) == []
    assert (ax.get_legend().get_window_extent().p0 - ax.bbox.p0 < 10).all()


def test_places_follow_new_limits_and_survive_pickling(arms):
    ax = arms.plot(show_p_value=True, show_at=10)
    ax.figure.canvas.draw()
    ax.set(xlim=(0, 7), ylim=(0, 1.02))  # The upper right corner is now full.
    assert faults(pickle.loads(pickle.dumps(ax.figure))) == []


def test_a_legend_that_the_user_moves_stays_there(arms):
    ax = arms.plot()
    ax.get_legend().set_loc("center")
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert box.contains(ax.bbox.intervalx.mean(), ax.bbox.intervaly.mean())


def test_direct_labels_stand_by_the_ends_of_their_curves(arms):
    ax = arms.plot(legend="direct", xlim=(0, 20))
    assert faults(ax.figure) == []
    assert ax.get_legend() is None
    for label, height in zip(ax.texts, (0.6275, 2 / 21), strict=True):
        x, y = ax.transData.transform((20, height))
        assert label.get_window_extent().padded(12).contains(x, y)


NUMBERS = {"at_risk_counts": True, "show_p_value": True, "show_hazard_ratio": True}


@pytest.mark.parametrize("kind", ["png", "pdf"])
def test_the_legend_gives_way_when_a_note_beneath_lowers_the_axes(arms, kind):
    for groups in (arms, simulated(["Placebo", "Low dose", "High dose"])):
        assert faults(groups.plot(figsize=(3.35, 3), **NUMBERS).figure, kind) == []


@pytest.mark.parametrize("more", [{}, {"show_median": "values"}])
def test_the_notes_of_facets_are_placed_alike(more):
    random = np.random.default_rng(3)
    arm, site = random.choice(["Placebo", "Low", "High"], 300), random.choice(["N", "S"], 300)
    life, limit = random.exponential(400 + 300 * (arm == "High")), random.uniform(200, 1500, 300)
    rows = {"t": np.minimum(life, limit), "e": life < limit, "arm": arm, "site": site}
    groups = ProductLimitFitter().fit_groups("t", "e", data=rows, by=["arm", "site"])
    figure = groups.plot_facets("site", **NUMBERS, **more)
    assert faults(figure) == []
    places = {(t.get_fontsize(), t.get_position()[1] < 0) for ax in figure.axes for t in ax.texts}
    assert len(places) == 1
