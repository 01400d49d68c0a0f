"""The first rows of the table of rules: on the settings, the time axis, and missing samples."""

from functools import partial

from xhurst.diagnostics import coverage, look_ahead, storage, timing
from xhurst.diagnostics.rule import Rule

_NO_RESULT = "most of the result{some} is NaN, since "
_FEW_PAIRS = "gaps", "lost stretch", "sparse", "absent", "filled", "not positive"
_JOIN = 'pass gaps="ignore" if the rows are in effect consecutive'
_CLOSE = 'pass gaps="close" if they are empty by design, such as weekends, or else {otherwise}'
_COARSER = "sample the data more coarsely, so that fewer are absent"

# These need only the time axis, so `anomalies` and `despike` apply them too.
LABEL_TESTS = {
    "dates as numbers": timing.dates_as_numbers,
    "unnamed labels": timing.sorted_by_unnamed_labels,
}

SAMPLING_RULES = (
    Rule(
        "looks ahead",
        look_ahead.settings_from_later_samples,
        'later samples decide {decided}, so results look ahead in spite of side="past"',
        "for a backtest, pass {settings}",
    ),
    Rule(
        "dates as numbers",
        None,
        "Time is read from numbers such as {example}, so the end of each month or year is a gap",
        "if these are dates, {parse}",
    ),
    Rule(
        "unnamed labels",
        None,
        "The rows are sorted by their unnamed index, which may hold years or an epoch",
        "if it only labels them, call reset_index(drop=True), and if it is the time, name it with "
        'rename_axis("time")',
    ),
    Rule(
        "drifting steps",
        timing.drifting_steps,
        "the steps in time {change} from about {earlier} to {later}, so consecutive rows mix "
        "scales, which can read as a change in H",
        'pass gaps="uneven" with method="auto", which uses the true times',
    ),
    Rule(
        "archive",
        storage.archive,
        "each chunk holds a large field at few times, and merging them can take up to {held} of "
        "memory",
        "open the files with chunks={chunks}, or compute on a distributed cluster",
    ),
    Rule(
        "shorter than the window",
        None,
        "The series is shorter than the window ({n}, a window of {window}). Estimates use "
        "what there is, and are NaN where that is under min_periods",
        "give a shorter window",
    ),
    Rule(
        "unstable pilot",
        None,
        "The linearized integral is far outside its possible range, since its pilot is unstable, "
        "as it is when the size of the increments changes fast",
        'use method="block"',
    ),
    Rule(
        "no window chosen",
        None,
        "There are too few valid pairs to choose a window by, so this is the default one",
        "use longer series",
    ),
    Rule(
        "lost scales",
        coverage.lost_scales,
        "missing values or gaps leave no window at the longer scales, so the slope is NaN or from "
        "the shorter ones alone",
        'see the result\'s windows, or pass gaps="close" to join the rows',
    ),
    Rule(
        "gaps",
        coverage.short_runs,
        "gaps in time leave few runs of the {span} samples that a pair of increments needs, so "
        "results are NaN or vague",
        _JOIN + "{or_bridge}",
    ),
    Rule(
        "lost stretch",
        coverage.lost_stretch,
        "gaps in time leave few pairs of increments from about {start} to {end}, as do weekends "
        "in a record that elsewhere has all days, so results there are NaN or vague",
        _JOIN + ", or analyse that stretch apart",
        hidden_by=("gaps",),
    ),
    Rule(
        "absent",
        partial(coverage.few_pairs, "absent"),
        "absent rows leave few pairs of increments, which span {span} samples, so results are NaN "
        "or vague",
        f"{_JOIN}, or {_COARSER}",
        hidden_by=("gaps", "lost stretch", "not positive"),
    ),
    Rule(
        "sparse",
        partial(coverage.few_pairs, "holes"),
        "NaN rows leave few pairs of increments, which span {span} samples, so results are NaN or "
        "vague",
        _CLOSE,
        hidden_by=("gaps", "not positive"),
    ),
    Rule(
        "lost to zeros",
        partial(coverage.lost_to, "zeros"),
        _NO_RESULT + "most increments are zero",
        "{lower}sum or sample the data more coarsely",
        hidden_by=_FEW_PAIRS,
        topic="empty",
    ),
    Rule(
        "lost to holes",
        partial(coverage.lost_to, "holes"),
        _NO_RESULT + "NaN rows leave few pairs",
        "{lower}" + _CLOSE,
        hidden_by=_FEW_PAIRS,
        topic="empty",
    ),
    Rule(
        "lost to absent rows",
        partial(coverage.lost_to, "absent"),
        _NO_RESULT + "absent rows leave few pairs",
        "{lower}" + f"{_JOIN}, or {_COARSER}",
        hidden_by=_FEW_PAIRS,
        topic="empty",
    ),
    Rule(
        "lost to padding",
        partial(coverage.lost_to, "padding"),
        _NO_RESULT + "they fill little of the axis",
        '{lower}pass gaps="close" to suit the defaults to each',
        hidden_by=_FEW_PAIRS,
        topic="empty",
    ),
    Rule(
        "lost to spacing",
        partial(coverage.lost_to, "triples"),
        _NO_RESULT + "too few samples have neighbours at like distances, or they do not vary",
        "lengthen any window, pass another scale, or leave out the NaN rows",
        hidden_by=("not positive",),
        topic="empty",
    ),
    Rule(
        "lost to length",
        partial(coverage.lost_to, "length"),
        _NO_RESULT + "they are too short",
        "{lower}{shorten}",
        hidden_by=_FEW_PAIRS,
        topic="empty",
    ),
)
