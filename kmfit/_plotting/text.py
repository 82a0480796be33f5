"""Users' text stays text: no mathematics, and no label hidden for its underscore."""

from collections.abc import Sequence
from typing import Any

from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def escaped(label: str) -> str:
    """For an artist's label, which the user's own call to `legend` would parse."""
    return label.replace("$", r"\$")


def add_legend(
    ax: Axes, handles: Sequence[Artist], labels: Sequence[str], where: bool | str
) -> None:
    """`labels` belong to the first handles, and are shown as typed."""
    shown = ["curve"] * len(labels) + [str(other.get_label()) for other in handles[len(labels) :]]
    location: Any = where if isinstance(where, str) else rcParams["legend.loc"]
    legend = ax.legend(handles, shown, loc=location)
    for text, label in zip(legend.get_texts(), labels, strict=False):
        text.set(text=label, **LITERAL)
