"""The report: what to compute for it, how to say it, and the page's templates.

`preparation` and `inputs` settle the rows and steps, and `ranking` takes every step
once. `intervals`, `details`, `figures` and `interactions` add to the leading ones.
`page` turns the results into text with the help of `words`, `sections` and `caveats`,
and `row_page` does so for a single row. Nothing is imported here, so that ``import
skfme`` loads neither jinja2 nor matplotlib.
"""
