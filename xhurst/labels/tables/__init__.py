"""pandas in and out: a table as labelled arrays, and their results as a table again."""
