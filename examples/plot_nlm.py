"""
What the NLM measures
=====================

An FME compares the two ends of a step, and says nothing of the way between them. The
non-linearity measure (NLM) does: it is the R² of the straight line that joins the ends,
the secant, as a fit to the prediction along the step.
"""

# %%
# Any function of X can be the model. This one is straight below 0, and then waves.
import matplotlib.pyplot as plt
import numpy as np

from skfme import FMEExplainer


def model(X):
    x = X[:, 0]
    return np.where(x < 0, x, 5 * np.sin(2 * x))


starts = np.array([[-4.0], [-1.0], [1.0]])
effects = FMEExplainer(model, {0: 2}).fit(starts).explain(starts)
print(effects.to_frame().round(2))

# %%
# The shaded gap between curve and secant is what lowers the NLM. At 1 there is none.
# Below 0, the secant fits worse than a level line at the curve's mean (dotted), so the
# FME says little about a shorter step.
grid = np.linspace(-4.5, 3.5, 400)
figure, axes = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
for ax, (start,), row in zip(
    axes, starts, effects.to_frame().itertuples(), strict=True
):
    t = np.linspace(0, 1, 200)
    x = start + 2 * t
    curve, secant = model(x[:, np.newaxis]), row.prediction + t * row.fme
    ax.plot(grid, model(grid[:, np.newaxis]), color="0.75")
    ax.fill_between(x, curve, secant, color="#029e73", alpha=0.3, linewidth=0)
    ax.plot(x, curve, color="black", label="prediction")
    ax.plot(x, secant, "--o", color="#d55e00", markevery=[0, -1], label="secant")
    ax.plot(x, np.full_like(x, curve.mean()), ":", color="black", label="mean")
    ax.set(title=f"FME {row.fme:.2f}, NLM {row.nlm:.2f}", xlabel="x")
    ax.spines[["top", "right"]].set_visible(False)
axes[0].set_ylabel("prediction")
axes[0].legend(frameon=False, loc="upper left")
plt.show()
