"""A program written against release 0.1.0. It must give that release's results for ever.

`python -m tests.release.program_0_1_0`, with commit b3404d3 installed, recorded the folder
`0.1.0`. Neither that folder nor this file is edited afterwards.
"""

import contextlib
import io
import json
import re
import shlex
import tempfile
import warnings
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import kmfit
from kmfit import datasets, simulate

FOLDER = Path(__file__).with_name("0.1.0")
SETUP = """
K, NA, AJ = kmfit.KaplanMeierFitter, kmfit.NelsonAalenFitter, kmfit.AalenJohansenFitter
HJ, JL, RS = kmfit.HerdJohnsonFitter, kmfit.JackknifeLogitFitter, kmfit.ReducedSampleFitter
LT, TB, RT = kmfit.ActuarialFitter, kmfit.TurnbullFitter, kmfit.RenewalRTFitter
trial, marrow = datasets.load_six_mp(), datasets.load_bone_marrow()
house, cosmesis = datasets.load_channing_house(), datasets.load_breast_cosmesis()
house = house[house.entry < house.duration]
i = np.arange(60)
d = pd.DataFrame({"t": 1 + i * 37 % 23 / 2, "e": i % 3 > 0, "w": 1 + i % 4, "c": i % 20,
                  "arm": np.array(list("abcab"))[i % 5], "site": i % 2, "cause": i * 7 % 11 % 3})
d["entry"] = (i % 7 > 3) * d.t // 2
at = [0, 2.25, 5, 9, 30]
arms = K().fit_groups("duration", "event", data=trial, by="arm")
cells = K().fit_groups("t", "e", data=d, by=["arm", "site"], weights="w", entry="entry")
three = K(alpha=0.1).fit_groups(d.t, d.e, by=d.arm, label="dose")
diseases = AJ().fit_groups("duration", "cause", data=marrow, by="disease", censored_value="none")
km, aj = K().fit(d.t, d.e), AJ().fit(d.t, d.cause, event_of_interest=2)
vardi = RT(bootstrap=10).fit_counts(datasets.load_vardi_table_1())
fleet = RT(bootstrap=5).fit_windows(*datasets.load_simulated_fleet())
visits = TB(bootstrap=10).fit_intervals("lower", "upper", data=cosmesis)
robust = K(variance="robust").fit(d.t, d.e, weights=d.w / 3, cluster=d.c, entry=d.entry)
def drawn(ax):
    line, legend = ax.lines[0], [text.get_text() for text in ax.get_legend().get_texts()]
    return [type(ax).__name__, legend, ax.get_ylabel(), line.get_xdata(), line.get_ydata()]
def axes():
    return Figure().subplots()
"""
MEMBERS = [
    *("survival_function_", "cumulative_density_", "confidence_interval_", "standard_error_"),
    *("confidence_interval_survival_function_", "event_table", "timeline", "label", "alpha"),
    *("median_survival_time_", "percentile(0.7)", "predict(at)", "predict(4)", "summary(at)"),
    *("quantiles([0.25, 0.5], 'midpoint')", "mean(8)", "at_risk_table(at, 'after')"),
    "survival_function_at_times(at)",
]
FITS = [
    "km",
    "aj",
    "robust",
    "K(start_time=3, tail='hold').fit('t', 'e', data=d, entry='entry', weights='w')",
    "K(round_to=2, tail='zero').fit(d.t, event_observed=d.e, timeline=[1, 5], alpha=0.2)",
    "NA(label='h').fit(d.t, d.e, entry=d.entry)",
    "HJ(at_risk='average').fit(d.t, d.e)",
    "JL().fit(d.t, d.e, weights=d.w)",
    "LT(intervals=2, method='joint-risk').fit(d.t, d.e)",
    "RS().fit(d.t, d.e, limits=np.where(d.e, 13, d.t))",
    "cells['b', 1]",
    "km.reverse()",
]
LIKELIHOOD_MEMBERS = ["survival_function_", "standard_error_", "log_likelihood_", "mean(8)"]
METHODS = ["log", "linear", "logit", "arcsine", "wilson", "beta-product"]
CALLS = [
    *(f"{fit}.{member}" for fit in FITS for member in MEMBERS),
    *(f"{fit}.{member}" for fit in ("vardi", "visits") for member in LIKELIHOOD_MEMBERS),
    *(f"K(ci_method={m!r}).fit(d.t, d.e).{use}" for m in METHODS for use in MEMBERS[13:15]),
    *(
        f"{groups}.{use}"
        for groups in ("arms", "cells", "three", "diseases")
        for use in ("overview()", "summary(at)", "logrank()", "logrank('peto', limit=90)")
    ),
    *("list(cells)", "[fit.label for fit in three.values()]", "three.summary()"),
    *("arms.survival_function_", "three.average(times=at)", "arms.compare_means(20)"),
    *("three.compare_at(5, reference='b')", "three.pairwise_logrank('bonferroni')"),
    *("cells.logrank((1, 1), 'site')", "cells.logrank('wilcoxon', trend=[1, 2, 4], strata='site')"),
    *("diseases.gray_test('relapse', rho=1)", "diseases.compare_at(365)"),
    "kmfit.GroupedFit({'x': km, 'y': km.reverse().reverse()}, 'side').overview()",
    "K(start_time=816).fit_groups('duration', 'event', data=house, entry='entry', by='sex')"
    ".logrank()",
    *("km.covariance(at)", "robust.covariance(at)", "km.effective_sample_size_"),
    *("km.confidence_band()", "km.confidence_band('equal-precision', start=3, end=9)"),
    *("km.pseudo_values([3, 6])", "km.mean_pseudo_values(8)", "three['b'].pseudo_values(5)"),
    *("km.mean(None if km.predict(99) == 0 else 12, True)", "str(km.explain(4).value)"),
    "K().fit([1, 2, 3], [1, 0, 1]).redistribution_table().astype(str)",
    "K().fit([1, 2, 3], [1, 1, 0]).supplement([5, 6]).mean()",
    "K(tie_tolerance=1e-6).fit([1, 1 + 1e-9, 2], ['x', 'o', 'x'], event_value='x').event_table",
    "K().fit(pd.to_timedelta([7, 14, None], 'D'), time_unit='weeks', drop_invalid=True).timeline",
    *("aj.cumulative_incidence_", "aj.incidence_summary(at, 1)"),
    "AJ(variance='aalen').fit(d.t, d.cause).incidence_summary(at, 2)",
    *("NA().fit(d.t, d.e).cumulative_hazard_", "NA().fit(d.t, d.e).smoothed_hazard(3, at)"),
    *("JL().fit(d.t, d.e).logit_pseudo_values(5)", "LT().fit(d.t, d.e).life_table_"),
    "RS.pool([RS().fit([1, 2], limits=[3, 2]), RS().fit([2, 3], limits=[3, 3])]).covariance([1])",
    *("vardi.counts_", "vardi.probability_mass_", "vardi.tail_expectation_"),
    *("fleet.mean_lifetime_", "fleet.resolution_", "fleet.convergence_.converged"),
    *("visits.probability_mass_", "visits.predict([5, 20, 39])"),
    "kmfit.parse_lifetimes('6 6+ 7')",
    "kmfit.durations_from_dates(['2020-01-01'] * 2, ['2020-03-01', None], cutoff='2020-06-30')",
    "kmfit.read_table(FOLDER / 'trial.csv')",
    "simulate.censored_sample(5, stats.expon(), stats.uniform(0, 4))",
    "simulate.renewal_windows(3, stats.expon(), 2.0)",
    "simulate.replacement_test(2, 3.0, stats.expon())",
    "simulate.coverage(K(), 10, stats.expon(), stats.uniform(0, 4), samples=20)",
    "drawn(arms.plot(axes(), at_risk_counts=True, show_p_value=True, colors=['k', 'r']))",
    "drawn(km.plot(axes(), label='x', ci_show=False, linewidth=3, percent=True))",
    *("drawn(aj.plot_cumulative_density(axes()))", "drawn(arms.plot_loglogs(axes()))"),
    "drawn(NA().fit(d.t, d.e).plot_cumulative_hazard(axes()))",
]
# File name: the fit, the member that is stored, and the fitter that reads it back.
STORED = {
    "event_table": ("K().fit(d.t, d.e)", "event_table", "K()"),
    "late_entry": ("NA().fit(d.t, d.e, entry=d.entry, weights=d.w)", "event_table", "NA()"),
    "causes": ("AJ().fit(d.t, d.cause)", "event_table", "AJ()"),
    "life_table": ("LT(intervals=2).fit(d.t, d.e)", "life_table_", "LT()"),
    "renewal_counts": ("vardi", "counts_", "RT(bootstrap=0)"),
}
CALLS += [
    f"{reader}.fit_counts(pd.read_csv(FOLDER / '{name}.csv')).{use}"
    for name, (_, member, reader) in STORED.items()
    for use in (member, "survival_function_")
]
_TRIAL = "{trial} --duration t --event e"
COMMANDS = [
    "",
    "--at 10,20 --ci-method wilson --alpha 0.1",
    f"{_TRIAL} --by arm site --weights w --entry entry --at 3 6",
    f"{_TRIAL} --method actuarial --intervals 3 --delimiter , --decimal . --header-row 1",
    f"{_TRIAL} --method nelson-aalen --start-time 2 --round-to 1 --encoding utf-8 --drop-invalid",
    f"{_TRIAL} --method herd-johnson --at 5",
    f"{_TRIAL} --method jackknife-logit --at 5",
    "{trial} --duration t --event cause --event-value 1 2 --method kaplan-meier --at 5",
    "{trial} --duration t --event cause --censored-value 0 --method aalen-johansen --at 5",
    "{trial} --start began --end ended --cutoff 2020-02-01 --time-unit weeks --month-first"
    " --method reduced-sample",
]


def namespace():
    names = dict(globals(), stats=stats, simulate=simulate, datasets=datasets, Figure=Figure)
    with warnings.catch_warnings(action="ignore"):
        exec(SETUP, names)
    return names


def plain(value):
    """As JSON holds it. A frame keeps its columns in order, since new ones may follow."""
    if isinstance(value, pd.DataFrame):
        columns = [[plain(name), plain(column.tolist())] for name, column in value.items()]
        return {"index": plain([value.index.names, value.index.tolist()]), "columns": columns}
    if isinstance(value, pd.Series):
        return plain([value.name, value.index.tolist(), value.tolist()])
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(part) for part in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return float(f"{value:.12g}")
    if value is pd.NaT:
        return None
    return value if value is None or isinstance(value, int | str) else str(value)


def call(text, names):
    with warnings.catch_warnings(action="ignore"):
        return plain(eval(text, names))


def command(line):
    """The table that it writes, and the decimals that it prints."""
    (script,) = entry_points(group="console_scripts", name="kmfit")
    with tempfile.TemporaryDirectory() as folder, io.StringIO() as printed:
        arguments = [word.format(trial=FOLDER / "trial.csv") for word in shlex.split(line)]
        with contextlib.redirect_stdout(printed):
            status = script.load()([*arguments, "--csv", str(Path(folder, "out.csv"))])
        assert status == 0
        decimals = re.findall(r"\d+\.\d{4}\b", printed.getvalue())
        return {"table": plain(pd.read_csv(Path(folder, "out.csv"))), "printed": decimals}


if __name__ == "__main__":
    assert kmfit.__version__ == "0.1.0"
    names = namespace()
    rows = names["d"].assign(
        began=pd.Timestamp("2020-01-01") + pd.to_timedelta(names["i"] % 9, "D")
    )
    ended = rows.began + pd.to_timedelta(2 * rows.t // 1, "D")
    rows.assign(e=rows.e * 1, ended=ended.where(rows.e)).to_csv(FOLDER / "trial.csv", index=False)
    for name, (fit, member, _) in STORED.items():
        eval(f"{fit}.{member}", names).to_csv(FOLDER / f"{name}.csv")
    results = {text: call(text, names) for text in CALLS}
    results |= {f"kmfit {line}": command(line) for line in COMMANDS}
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in results.items()]
    (FOLDER / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
