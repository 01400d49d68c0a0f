"""From the values of segments to answers: tests, their null laws, and checks on the data."""
