"""Surveys with planted causes. Nothing here uses the code under test."""

import numpy as np

HEADER = "module,model,years,isc,voc,pmax,isc_ref,voc_ref,pmax_ref,defects"
# Modules, then the rates of Isc, Voc and FF without defects.
MODELS = {
    "A": (168, -0.9, -0.05, -0.25),
    "B": (1064, -0.5, 0.05, -0.6),
    "C": (216, -0.1, -0.8, -0.3),
    "D": (309, -0.1, -0.05, -1.2),
}
SOLDER_FF, BROWNING_ISC, FAILED_FF = -0.4, -0.2, -2.5


def planted_survey(models=MODELS, seed=0):
    """CSV text, and each model's true rates. Warping tends to come with bad solder but costs nothing."""
    rng, lines, truth = np.random.default_rng(seed), [HEADER], {}
    for model, (n, *means) in models.items():
        solder, browning = rng.random((2, n)) < [[0.3], [0.5]]
        warping = rng.random(n) < np.where(solder, 0.6, 0.1)
        rates = rng.normal(means, [0.1, 0.05, 0.15], (n, 3))
        rates[:, 0] += BROWNING_ISC * browning
        rates[:, 2] += SOLDER_FF * solder
        rates[0, 2] += FAILED_FF
        truth[model] = dict(zip(("isc", "voc", "ff"), rates.T, strict=True))
        for i, years in enumerate(rng.choice([11.5, 12, 13.3], n)):
            isc, voc, ff = np.array([8.5, 37.2, 0.75]) * (1 + rates[i] * years / 100)
            seen = {"solder bond": solder[i], "discoloration": browning[i], "warping": warping[i]}
            defects = ";".join(name for name, has in seen.items() if has)
            values = f"{isc:.3f},{voc:.2f},{isc * voc * ff:.1f},8.5,37.2,237.15"
            lines.append(f"{model}-{i + 1:03},{model},{years:g},{values},{defects}")
    return "\n".join(lines) + "\n", truth
