"""Recognise numbers that a file reader left as text."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

SAMPLE_ROWS = 200  # rows of a text variable to inspect
REMEDY = "read the file with thousands=, decimal= or na_values=, or convert with pandas.to_numeric"
_DIGITS = r"(\d{1,3}([,.'’\s]\d{2,3})*[,.'’\s]\d{3}|\d+)([.,]\d*)?|[.,]\d+"
_NUMBER = re.compile(rf"[-+−(]?[$€£¥]?\s?-?({_DIGITS})([eE][-+]?\d+)?\s?[%$€£¥KMB]?\)?")


def reads_as_numbers(values: Any) -> bool:
    """Tell whether a sample of text is mostly numbers.

    Identifiers do not count: values with leading zeros, or fewer than three distinct values.
    """
    sample = pd.Series(np.ravel(np.asarray(values, object))).dropna()
    words = {str(word).strip() for word in sample}
    numbers = [word for word in words if _NUMBER.fullmatch(word) and not re.match(r"0\d", word)]
    return len(numbers) >= max(3, 0.8 * len(words))


def rows_to_sample(size: int) -> slice:
    return slice(None, None, max(1, size // SAMPLE_ROWS))


def text_notes(samples: Mapping[Hashable, Any]) -> tuple[str, ...]:
    """Return a note that names the skipped text variables which look like numbers."""
    names = [repr(name) for name, values in samples.items() if reads_as_numbers(values)]
    if not names:
        return ()
    listed = ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
    return (f"The numbers in {listed} are text, and left out: {REMEDY}.",)
