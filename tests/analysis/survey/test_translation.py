"""The translation to STC against pvlib's single-diode model. With -s, this prints the table of docs/survey.md."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pvlib import pvsystem

from analysis.survey import translate_to_stc

PARAMETERS = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]


@pytest.fixture(scope="module")
def modules():
    # Several times quicker than pvsystem.retrieve_sam.
    path = max(Path(pvsystem.__file__).parent.glob("data/sam-library-cec-modules-*.csv"))
    every = pd.read_csv(path, skiprows=[1, 2], usecols=["Technology", *PARAMETERS])
    silicon = every[every["Technology"].isin(["Mono-c-Si", "Multi-c-Si"])]
    return silicon[PARAMETERS].iloc[::100].astype(float)


def trace(modules, irradiance, temperature):
    diode = pvsystem.calcparams_cec(irradiance, temperature, *modules.to_numpy().T)
    points = pvsystem.singlediode(*diode, method="newton")
    return np.array([points[name] for name in ("i_sc", "v_oc", "p_mp")])


def errors_percent(modules, irradiances, series_factor):
    """The 95th percentile over modules of the worst error in Isc, Voc, Pmax and FF, from 15 to 65 °C."""
    coefficients = (trace(modules, 1000, 55) / trace(modules, 1000, 25) - 1) / 30
    given = dict(zip(("alpha_isc", "beta_voc", "gamma_pmax"), coefficients, strict=True))
    aged = modules.assign(R_s=modules["R_s"] * series_factor)
    truth, errors = trace(aged, 1000, 25), []
    for irradiance in irradiances:
        for temperature in (15, 45, 65):
            measured = trace(aged, irradiance, temperature)
            moved = translate_to_stc(
                *measured, irradiance_w_m2=irradiance, temperature_c=temperature, **given
            )
            isc, voc, pmax = moved / truth
            errors.append(100 * (np.array([isc, voc, pmax, pmax / (isc * voc)]) - 1))
    return np.percentile(np.abs(errors).max(axis=0), 95, axis=1)


@pytest.mark.parametrize(
    ("irradiances", "series_factor", "limits"),
    [
        ((1000,), 1, (0.1, 0.1, 0.2, 0.2)),
        ((800, 1100), 1, (0.1, 0.2, 1.4, 1.3)),
        ((400, 600, 1300), 1, (0.2, 0.6, 3.9, 4.0)),
        ((1000,), 2, (0.1, 0.1, 3.0, 3.0)),
        ((800, 1100), 2, (0.2, 0.2, 5.3, 5.2)),
        ((400, 600, 1300), 2, (0.4, 0.6, 11, 11)),
    ],
)
def test_errors_stay_within_the_documented_limits(modules, irradiances, series_factor, limits):
    errors = errors_percent(modules, irradiances, series_factor)
    print(f"\n{len(modules)} modules, {irradiances} W/m², Rs × {series_factor}: {errors.round(2)} %")
    assert (errors <= limits).all()
