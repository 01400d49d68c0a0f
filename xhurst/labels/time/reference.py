# FORWARDER
# ruff: noqa
from xhurst.labels.time.stamps import REAL_CALENDARS as REAL_CALENDARS
from xhurst.labels.time.stamps import reference as reference
