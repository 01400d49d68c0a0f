# FORWARDER
# ruff: noqa
from xhurst.labels.time.axis import MIN_NIGHT as MIN_NIGHT
from xhurst.labels.time.axis import InsertedSamples as InsertedSamples
from xhurst.labels.time.axis import BridgedAxis as BridgedAxis
from xhurst.labels.time.axis import inserted_samples as inserted_samples
from xhurst.labels.time.axis import bridge as bridge
from xhurst.labels.time.axis import absent_in_stream as absent_in_stream
