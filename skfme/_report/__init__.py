"""The report: what to compute for it, how to say it, and the page's templates.

`inputs` has the rows and options, `ranking` takes every step once, and `details` looks
closer at the leading ones. `page` turns the results into text with the help of `words`,
`sections` and `caveats`, and fills the templates. Nothing is imported here, so that
``import skfme`` loads neither jinja2 nor matplotlib.
"""
