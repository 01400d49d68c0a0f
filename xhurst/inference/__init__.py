"""From the estimates of segments to answers: tests and their null laws, changes, and alarms."""
