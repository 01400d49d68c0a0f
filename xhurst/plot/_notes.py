"""The words of an overview: its headline, and the gist of what was warned of."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr

from xhurst._flags import Flag
from xhurst._warnings import MAX_REMARKS, Remark
from xhurst.plot._drawing import EMPHASIS, optional

_DOUBTS = {
    Flag.OTHER_KIND: "The data read as another kind: check kind",
    Flag.SCALE_DEPENDENT: 'H depends on the scale: pass method="auto"',
    Flag.DOMINATED: "A small part of the record decides H",
    Flag.NO_SCALING_RANGE: "No power law fits the lags",
    Flag.CLIPPED_LOW: "H reads under 0, and is clipped",
    Flag.CLIPPED_HIGH: "H reads over 1, and is clipped",
}
DOUBTFUL = sum(_DOUBTS)
_COMMON = 0.03  # the share of series from which a flag gets a note
_STYLE = {"color": EMPHASIS, "fontsize": 9, "ha": "left", "parse_math": False}
_BOX = {"facecolor": "white", "alpha": 0.85, "linewidth": 0}
KINDS = {"path": "a path", "price": "a price", "noise": "noise"}


def gists(remarks: list[Remark], whole: xr.Dataset, named: bool) -> list[str]:
    """Return the remarks, or else what the flags say: lazy data is not looked at for warnings."""
    if remarks:
        return [remark.sentence(named) for remark in remarks[:MAX_REMARKS]]
    notes, total = [], int(whole.H.count())
    for flag, text in _DOUBTS.items():
        if (count := np.count_nonzero(whole.flag.values & flag)) > _COMMON * total:
            notes.append(f"{text} ({count:,} of {total:,} series)." if whole.H.ndim else f"{text}.")
    return notes


def around(panels: Any, headline: str, notes: list[str]) -> None:
    """Put the words around the figure, and each legend under its panel, where it hides nothing."""
    figure = panels[0].figure
    figure.suptitle(headline, fontweight="bold", parse_math=False)
    if notes:
        figure.supxlabel(_wrapped(notes, figure.get_figwidth()), x=0.01, **_STYLE)
    below = optional("matplotlib.transforms").ScaledTranslation(0, -0.45, figure.dpi_scale_trans)
    for panel in panels:
        if panel.get_legend():
            anchor = {"bbox_to_anchor": (0.5, 0), "bbox_transform": panel.transAxes + below}
            columns = 2 if len(panel.get_legend().get_texts()) == 4 else 3
            panel.legend(
                loc="upper center", ncols=columns, fontsize="small", frameon=False, **anchor
            )


def within(panels: Any, headline: str, notes: list[str]) -> None:
    """Put the words on the first panel, since the rest of the figure is the caller's."""
    first = panels[0]
    inches = first.bbox.width / first.figure.dpi
    title = f"{textwrap.fill(headline, max(20, int(12 * inches)))}\n{first.get_title()}"
    first.set_title(title, fontsize="medium", parse_math=False)
    if notes:
        text = _wrapped(notes, inches)
        first.text(0.01, 0.02, text, transform=first.transAxes, bbox=_BOX, **_STYLE)


def _wrapped(notes: list[str], inches: float) -> str:
    return "\n".join(textwrap.fill(f"Warning: {note}", max(30, int(14 * inches))) for note in notes)


def how(test: xr.Dataset) -> str:
    return 'by "{method}" at scale {scale}'.format(**test.attrs)


def in_panel(ax: Any, text: str, color: str = "0.3", height: float = 0.5) -> None:
    """Say why a panel shows little."""
    place = {"transform": ax.transAxes, "ha": "center", "va": "center"}
    ax.text(0.5, height, text, color=color, bbox=_BOX, **place)
