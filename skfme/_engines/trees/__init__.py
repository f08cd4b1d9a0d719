"""The engine that walks a tree model's own nodes.

From the bottom up, it has these parts:

`readers`
    One for each library, which turns a model into an `Ensemble`.
`ensemble`
    One ensemble of trees. `nodes` packs it into flat arrays, and `cache` keeps those
    between calls. `forest` takes blocks of rows through them, as `kernel_arrays`.
`kernels`
    The inner loops. `walk` follows steps and paths, `jumps` integrates the NLM, and
    `sweep` finds curves. Only these three import numba, and only once `compiling` finds
    that worth the wait. Until then, `vectorized` does their work in NumPy.
`model`
    The user's whole model. `members` are ensembles that know the origins of their
    columns, and `tree_model` nests them in pipelines and `wrappers`.
`steps`
    `encoding` turns rows and steps into the trees' numbers. `groups` lets many steps
    share one walk, and `grids` does that for all values of many features.
`paths`
    The way from a step's start to its end. `member_paths` makes straight `lines` of it,
    with the help of `inverting` and `derived_columns`. `step_functions` gives the
    response on its `pieces`.
`checks`
    `comparison` holds all results against the model's own, on the `check_rows`.
    `guards` turn all that is unknown into `Unsupported`.

On top, `engine` answers for steps, and `curves` for grids and for a feature's jumps.
"""
