# FORWARDER
# ruff: noqa
from xhurst.labels.time.axis import stamps_at as stamps_at
from xhurst.labels.time.axis import first_rows as first_rows
from xhurst.labels.time.axis import consecutive_axis as consecutive_axis
