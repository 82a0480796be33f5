"""The plotting methods of every fitter. Matplotlib loads when one is first called."""

from typing import TYPE_CHECKING, Any

from kmfit._estimators.core.curve import Curve
from kmfit._plotting.drawing import AtRiskCounts, Drawing, Marks, complement, log_log
from kmfit._results.results import CurveT, Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(drawings: list[Drawing], ax: "Axes | None", **options: Any) -> "Axes":
    from kmfit._plotting.figure import draw_curves

    return draw_curves(drawings, ax, **options)


class Plots(Results[CurveT]):
    @property
    def _x_label(self) -> str:
        return f"Time ({self._view.time_unit})" if self._view.unit_known else "Time"

    def _drawing(self, curve: Curve, ci_show: bool | None, **described: Any) -> Drawing:
        counts = self._curve.counts
        lost = counts.censored > 0
        ages = counts.ages[lost]
        heights = curve.values[lost] if curve.ages is counts.ages else curve.values_at(ages)
        return Drawing(
            outline=curve.outline(not self._bootstrapped if ci_show is None else ci_show),
            is_steps=curve.is_steps,
            losses=Marks(ages, heights),
            x_label=self._x_label,
            status=counts.status,
            **{"label": self._view.label, **described},
        )

    def _survival_drawing(self, ci_show: bool | None) -> Drawing:
        median = self.median_survival_time_
        return self._drawing(self._curve, ci_show, y_label="Survival probability", median=median)

    def _density_drawings(self, ci_show: bool | None) -> list[Drawing]:
        return [complement(self._survival_drawing(ci_show))]

    def _drawings(self, ci_show: bool | None) -> list[Drawing]:
        return [self._survival_drawing(ci_show)]

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        ci_show: bool | None = None,
        show_censors: bool | None = None,
        at_risk_counts: AtRiskCounts = False,
        show_median: bool = False,
        percent: bool = False,
        **style: Any,
    ) -> "Axes":
        """Draw the estimate, stopping where it is undefined.

        Parameters
        ----------
        ax : Axes, optional
            By default, the current Axes.
        ci_show : bool, optional
            Shade the pointwise limits. On by default, unless they take a bootstrap.
        show_censors : bool, optional
            Mark the losses. On by default, unless they are at more than 300 ages.
        at_risk_counts : bool or list of {"at_risk", "observed", "censored"}
            Put a table under the Axes. Fits drawn in turn on one Axes share it.
        show_median : bool
            Draw guides from one half to the median.
        percent : bool
            Label the vertical axis in percent.
        **style
            `label`, `title`, `xlabel`, `ylabel`, `figsize`, `legend` (a bool or a
            location), `ci_alpha` and `censor_styles`. Any other keyword styles the line.

        Returns
        -------
        Axes

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> fit = ProductLimitFitter().fit([1, 2, 3, 4], [1, 0, 1, 1])
        >>> fit.plot(at_risk_counts=True, color="teal").get_ylabel()
        'Survival probability'
        """
        return draw(
            self._drawings(ci_show),
            ax,
            show_censors=show_censors,
            at_risk_counts=at_risk_counts,
            show_median=show_median,
            percent=percent,
            **style,
        )

    def plot_survival_function(
        self, ax: "Axes | None" = None, *, ci_show: bool | None = None, **options: Any
    ) -> "Axes":
        """Draw S(t).

        Parameters
        ----------
        ax, ci_show, **options
            As for `plot`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> from kmfit import NelsonAalenFitter
        >>> ax = NelsonAalenFitter().fit([1, 2, 3]).plot_survival_function()
        """
        return draw([self._survival_drawing(ci_show)], ax, **options)

    def plot_cumulative_density(
        self, ax: "Axes | None" = None, *, ci_show: bool | None = None, **options: Any
    ) -> "Axes":
        """Draw `cumulative_density_`.

        Parameters
        ----------
        ax, ci_show, **options
            As for `plot`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> ax = ProductLimitFitter().fit([1, 2, 3]).plot_cumulative_density()
        """
        return draw(self._density_drawings(ci_show), ax, **options)

    def plot_loglogs(
        self, ax: "Axes | None" = None, *, ci_show: bool = False, **options: Any
    ) -> "Axes":
        """Draw log(-log S) on a logarithmic time axis, where a Weibull curve is straight.

        Parameters
        ----------
        ax, ci_show, **options
            As for `plot`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> from kmfit import ProductLimitFitter
        >>> ProductLimitFitter().fit([1, 2, 3, 4]).plot_loglogs().get_xscale()
        'log'
        """
        return draw([log_log(self._survival_drawing(ci_show))], ax, **options)
