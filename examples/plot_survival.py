"""
The risk of an event within some years
======================================

A hazard ratio does not say how many patients a treatment helps. With a time as
``target``, a survival model is explained by the probability of the event by that time.

The data are those of the German Breast Cancer Study Group (Schumacher and others,
1994), as lifelines ships them: the days until a recurrence or death, for 686 women.
"""

# %%
import matplotlib.pyplot as plt
from lifelines import CoxPHFitter
from lifelines.datasets import load_gbsg2

from skfme import Contrast, FMEExplainer, Multiply, infer_ame

data = load_gbsg2().rename(columns={"horTh": "therapy", "pnodes": "nodes"})
formula = "therapy + age + tgrade + np.log(nodes) + np.log1p(progrec)"
model = CoxPHFitter().fit(data, "time", "cens", formula=formula)
X, y = data[["therapy", "age", "tgrade", "nodes", "progrec"]], data[["time", "cens"]]

# %%
# The average effect, year by year
# --------------------------------
# The hazard ratio of hormonal therapy is the same at every time. Its effect on the risk
# is not, since few women relapse in the first year with or without it. The intervals
# come from refitting the model, for which ``y`` holds the duration and the event.
years = [1, 2, 3, 4, 5]
days = [365 * year for year in years]
result = infer_ame(
    model,
    X,
    y,
    {"therapy": Contrast("no", "yes")},
    target=days,
    n_resamples=100,
    random_state=0,
)
table = result.table
table[["target", "estimate", "ci_low", "ci_high"]].round(3)

# %%
figure, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
ax.axhline(0, color="0.6", linewidth=1)
points = 100 * table[["estimate", "ci_low", "ci_high"]]
ax.fill_between(years, points["ci_low"], points["ci_high"], alpha=0.2, linewidth=0)
ax.plot(years, points["estimate"], marker="o")
ax.spines[["top", "right"]].set_visible(False)
_ = ax.set(
    title="Hormonal therapy and the risk of a recurrence or death",
    xlabel="years of follow-up",
    ylabel="change in percentage points",
    xticks=years,
)

# %%
# The effect on each patient
# --------------------------
# Twice as many affected lymph nodes multiply every woman's hazard by the same factor.
# That adds most to the five-year risk of those whose risk is neither low nor high.
explainer = FMEExplainer(
    model, {"nodes": Multiply(2)}, target=5 * 365, extrapolation="envelope"
)
effects = explainer.fit(X).explain(X)

figure, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
ax.scatter(100 * effects.prediction, 100 * effects.fme, s=12, alpha=0.5)
ax.spines[["top", "right"]].set_visible(False)
_ = ax.set(
    title="Twice as many affected lymph nodes",
    xlabel="five-year risk before the step, in percent",
    ylabel="change in percentage points",
)
