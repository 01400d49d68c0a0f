# FORWARDER
# ruff: noqa
from xhurst.labels.time.spacing import BACKWARDS as BACKWARDS
from xhurst.labels.time.stamps import RepeatError as RepeatError
from xhurst.labels.time.spacing import sorted_stamps as sorted_stamps
from xhurst.labels.time.spacing import stamps_in_any_order as stamps_in_any_order
from xhurst.labels.time.spacing import in_microseconds as in_microseconds
