# FORWARDER
# ruff: noqa
from xhurst.labels.time.arguments import is_count as is_count
from xhurst.labels.time.arguments import as_float as as_float
from xhurst.labels.time.arguments import ticks_in as ticks_in
from xhurst.labels.time.arguments import seconds_in as seconds_in
from xhurst.labels.time.arguments import positive as positive
