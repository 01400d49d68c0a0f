"""The text of an overview figure: its headline, and a summary of the warnings."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr

from xhurst._flags import Flag
from xhurst._warnings import MAX_REMARKS, Remark
from xhurst.plot._drawing import EMPHASIS, import_optional

_FLAG_NOTES = {
    Flag.OTHER_KIND: "The data read as another kind: check kind",
    Flag.SCALE_DEPENDENT: 'H depends on the scale: pass method="auto"',
    Flag.DOMINATED: "A small part of the record decides H",
    Flag.NO_SCALING_RANGE: "No power law fits the lags",
    Flag.CLIPPED_LOW: "H reads under 0, and is clipped",
    Flag.CLIPPED_HIGH: "H reads over 1, and is clipped",
}
DOUBTFUL_FLAGS = sum(_FLAG_NOTES)
_MIN_FLAGGED_SHARE = 0.03  # a flag gets a note if more than this share of the series has it
_STYLE = {"color": EMPHASIS, "fontsize": 9, "ha": "left", "parse_math": False}
_BOX = {"facecolor": "white", "alpha": 0.85, "linewidth": 0}
KIND_NAMES = {"path": "a path", "price": "a price", "noise": "noise"}


def warning_notes(remarks: list[Remark], whole: xr.Dataset, named: bool) -> list[str]:
    """Return the warnings, or else notes from the flags, since lazy data gives no warnings."""
    if remarks:
        return [remark.sentence(named) for remark in remarks[:MAX_REMARKS]]
    notes, total = [], int(whole.H.notnull().values.sum())
    for flag, text in _FLAG_NOTES.items():
        if (count := np.count_nonzero(whole.flag.values & flag)) > _MIN_FLAGGED_SHARE * total:
            notes.append(f"{text} ({count:,} of {total:,} series)." if whole.H.ndim else f"{text}.")
    return notes


def annotate_figure(panels: Any, headline: str, notes: list[str]) -> None:
    """Put the headline above the figure, the notes below it, and each legend under its panel."""
    figure = panels[0].figure
    figure.suptitle(headline, fontweight="bold", parse_math=False)
    if notes:
        figure.supxlabel(_wrapped(notes, figure.get_figwidth()), x=0.01, **_STYLE)
    below = import_optional("matplotlib.transforms").ScaledTranslation(
        0, -0.45, figure.dpi_scale_trans
    )
    for panel in panels:
        if panel.get_legend():
            anchor = {"bbox_to_anchor": (0.5, 0), "bbox_transform": panel.transAxes + below}
            columns = 2 if len(panel.get_legend().get_texts()) == 4 else 3
            panel.legend(
                loc="upper center", ncols=columns, fontsize="small", frameon=False, **anchor
            )


def annotate_first_panel(panels: Any, headline: str, notes: list[str]) -> None:
    """Put the headline and notes on the first panel, since the caller owns the figure."""
    first = panels[0]
    inches = first.bbox.width / first.figure.dpi
    title = f"{textwrap.fill(headline, max(20, int(12 * inches)))}\n{first.get_title()}"
    first.set_title(title, fontsize="medium", parse_math=False)
    if notes:
        text = _wrapped(notes, inches)
        first.text(0.01, 0.02, text, transform=first.transAxes, bbox=_BOX, **_STYLE)


def _wrapped(notes: list[str], inches: float) -> str:
    return "\n".join(textwrap.fill(f"Warning: {note}", max(30, int(14 * inches))) for note in notes)


def describe_test(test: xr.Dataset) -> str:
    return f'by "{test.attrs["method"]}"{describe_scale(test)}'


def describe_scale(result: xr.Dataset) -> str:
    """Return the scale in words, unless the method chooses its own lags from the first on."""
    method, scale = result.attrs["method"], result.attrs["scale"]
    uneven = result.attrs["gaps"] == "uneven"  # then the headline gives the lags
    return "" if uneven or (method, scale) == ("auto", 1) else f" at scale {scale}"


def panel_message(ax: Any, text: str, color: str = "0.3", height: float = 0.5) -> None:
    """Write a message across a panel, such as why it is empty."""
    place = {"transform": ax.transAxes, "ha": "center", "va": "center"}
    ax.text(0.5, height, text, color=color, bbox=_BOX, **place)
