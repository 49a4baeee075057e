"""The analysis of one sweep, from samples to curves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analysis.aoi import samples as table
from analysis.aoi.arrays import Floats
from analysis.aoi.checks import check_curves
from analysis.aoi.conditions import check_conditions, check_temperature_correction, conditions_of
from analysis.aoi.equation import Equation, at_25_c
from analysis.aoi.inputs import Budget, Method, Module, Options, ReferenceDevice
from analysis.aoi.module import analyse_module
from analysis.aoi.result import ModuleResult, SweepResult
from analysis.aoi.sun import sun_at
from analysis.notices import InputError, Notice

MAX_MODULES = 100
_DEFAULT_BUDGET = Budget()
_DEFAULT_OPTIONS = Options()


def analyse_sweep(
    samples: pd.DataFrame,
    modules: Sequence[Module],
    budget: Budget = _DEFAULT_BUDGET,
    options: Options = _DEFAULT_OPTIONS,
) -> SweepResult:
    """f2 for each module, with its uncertainty, fits and checks.

    `samples` has a row per reading at rest: `dwell` (the step's number, in the order of time), `aoi` [°, may
    be signed], `epoa` and `edni` [W/m²], and `isc_NAME` [A] and `tc_NAME` [°C] per module. These are optional:
    `time`, in-plane diffuse `ediff` [W/m²], `aoi_tracker` [°], absolute `airmass`, `blocked_NAME` [A], the
    current with the beam blocked, and `aoi_bin` [°], which groups dwells into points in place of `aoi`.
    NaN marks a missing reading.

    A module that cannot be analysed gets a warning and no points. If none can, InputError is raised.
    """
    table.require_columns(samples, modules, options.method)
    if len(modules) > MAX_MODULES:
        raise InputError(f"There are {len(modules)} modules; analyse at most {MAX_MODULES} at a time.")
    samples = _with_airmass(samples, modules, options)
    blocked = table.blocks_beam(samples, modules, options.method)
    warnings: list[Notice] = []
    sky = table.read_sky(samples, warnings, needs_plane=not blocked)
    if options.method in (Method.DIFFUSE, Method.REFERENCE_CELL) and not (blocked or sky.diffuse_measured):
        raise InputError(f"The {options.method} method needs ediff at every step. Use the sandia method.")
    device = options.reference_device
    device_a, device_fd = _device_current(samples, modules, device)
    equation = Equation(options.method, budget.directional_response, device, device_fd)
    results, failures = [], []
    for module in (module for module in modules if not device or module.name != device.name):
        try:
            readings = table.read_module(samples, sky, module, device_a, blocked, warnings)
            results.append(analyse_module(readings, equation, module, budget, options))
        except InputError as error:
            results.append(ModuleResult(module.name))
            failures.append(str(error))
    if len(failures) == len(results):
        raise InputError(" ".join(failures))
    conditions = conditions_of(samples, sky, modules)
    warnings = [
        *(Notice("module_unusable", failure) for failure in failures),
        *warnings,
        *check_conditions(conditions, sky, budget, finished=not options.quick),
        *check_temperature_correction(conditions, modules),
        *(() if options.quick else check_curves(results, budget)),
    ]
    measured = sky.diffuse_measured or blocked
    return SweepResult(tuple(results), warnings, conditions, options.method, measured, budget, tuple(modules))


def _with_airmass(samples: pd.DataFrame, modules: Sequence[Module], options: Options) -> pd.DataFrame:
    wanted = any(module.f1 for module in modules) and "airmass" not in samples.columns
    if not (wanted and options.site and "time" in samples.columns):
        return samples
    times = pd.DatetimeIndex(samples["time"])
    if times.tz is None:
        raise InputError("The air mass for f1 needs times in a known zone. Give the time zone.")
    return samples.assign(airmass=sun_at(options.site, times)["airmass"].to_numpy())


def _device_current(
    samples: pd.DataFrame, modules: Sequence[Module], device: ReferenceDevice | None
) -> tuple[Floats, float]:
    """The reference device's current at 25 °C, and its fd. Ones if there is no such device."""
    if device is None:
        return np.ones(len(samples)), 1.0
    module = next((module for module in modules if module.name == device.name), None)
    if module is None or len(modules) < 2:
        names = ", ".join(module.name for module in modules)
        raise InputError(f"The reference device {device.name!r} must be one of two or more modules: {names}.")
    isc_a = table.current_a(samples, f"isc_{module.name}") / table.spectral_factor(samples, module)
    device_a = at_25_c(isc_a, table.temperature_c(samples, module), module.alpha_isc_per_c)
    if not (device_a > 0).any():
        raise InputError(f"The reference device {device.name!r} has no usable current. Check its wiring.")
    return device_a, module.fd
