"""``extrapolation="conditional"``: is a new value plausible for a row like this one?

Each stepped feature gets a model of its value given all the other features, and each
training row a score for its own value. A new value's risk is the share of those scores
that are higher than its own. Only the stepped features are judged, so unrelated columns
do not dilute the check, as they do a distance between whole rows.

`coding` turns rows into arrays, `models` fits and scores with the trees of `forest`,
and `check` puts them together. The models are fitted on folds, and a row is always
scored by the fold that has not seen it. They are dicts of arrays, which stored files
hold, so neither the coding nor the forest may change.
"""
