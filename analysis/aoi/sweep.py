"""The analysis of one sweep, from samples to curves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.aoi import diffuse
from analysis.aoi import samples as table
from analysis.aoi.arrays import Floats
from analysis.aoi.checks import check_curves
from analysis.aoi.conditions import check_conditions, check_temperature_correction, conditions_of
from analysis.aoi.equation import Equation, corrected_current_a
from analysis.aoi.inputs import Budget, Method, Module, Options, ReferenceDevice
from analysis.aoi.lag import pyranometer_lag
from analysis.aoi.module import analyse_module
from analysis.aoi.result import DiffuseResponse, ModuleResult, SweepResult
from analysis.aoi.shade import pair_shaded_rows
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
    Rows with an AOI over 90° are a dwell behind the sun, and measure fd; the plane's `tilt` [°] sharpens that.
    Rows in which `shaded` is 1 were read behind a screen, just before or after the open ones at that angle.
    NaN marks a missing reading.

    A module that cannot be analysed gets a warning and no points. If none can, InputError is raised.
    """
    if len(modules) > MAX_MODULES:
        raise InputError(f"There are {len(modules)} modules; analyse at most {MAX_MODULES} at a time.")
    samples, unshaded = pair_shaded_rows(samples, modules, budget, options.matched_cell)
    table.require_columns(samples, modules, options.method)
    samples = _with_airmass(samples, modules, options)
    warnings = unshaded if options.method in (Method.AUTO, Method.REFERENCE_CELL) else []
    all_blocked = all(table.blocks_beam(samples, module, options.method) for module in modules)
    sky = table.read_sky(samples, warnings, needs_plane=not all_blocked)
    uses_epoa = not (all_blocked or sky.diffuse_measured)
    if uses_epoa:
        if options.method in (Method.DIFFUSE, Method.REFERENCE_CELL):
            raise InputError(f"The {options.method} method needs ediff at every step. Use the sandia method.")
        correction_w_m2, u_w_m2 = pyranometer_lag(samples, modules, budget)
        sky = replace(sky, plane_w_m2=sky.plane_w_m2 + correction_w_m2, u_lag_w_m2=u_w_m2)
    sweep = _Sweep(samples, sky, modules, budget, options, warnings)
    results, failures, device = [], [], options.reference_device
    for module in (module for module in modules if not device or module.name != device.name):
        try:
            results.append(sweep.analyse(module))
        except InputError as error:
            results.append(ModuleResult(module.name))
            failures.append(str(error))
    if len(failures) == len(results):
        raise InputError(" ".join(failures))
    conditions = conditions_of(samples, sky, modules)
    warnings = [
        *(Notice("module_unusable", failure) for failure in failures),
        *warnings,
        *check_conditions(conditions, sky, budget, finished=not options.quick, uses_epoa=uses_epoa),
        *check_temperature_correction(conditions, modules),
    ]
    if not options.quick:
        was_behind = bool((np.abs(sky.aoi_deg) > table.BEHIND_DEG).any()) and "aoi_bin" not in samples.columns
        warnings += diffuse.check_diffuse_responses(results, modules, was_behind=was_behind)
        warnings += check_curves(results, budget)
    methods = [result.method for result in results if result.method]
    method = max(methods, key=methods.count)
    return SweepResult(tuple(results), warnings, conditions, method, not uses_epoa, budget, tuple(modules))


class _Sweep:
    """Chooses, for each module, the best way to take out diffuse light that its data and the options allow."""

    def __init__(
        self,
        samples: pd.DataFrame,
        sky: table.Sky,
        modules: Sequence[Module],
        budget: Budget,
        options: Options,
        warnings: list[Notice],
    ) -> None:
        self._samples, self._sky, self._budget, self._options = samples, sky, budget, options
        self._warnings, self._device_a, self._device_fd = warnings, np.ones(len(samples)), 1.0
        if options.reference_device:
            module, device_a = _device_current(samples, modules, options.reference_device)
            self._device_fd = self._read(module, [])[0].fd
            self._device_a = device_a

    def analyse(self, module: Module) -> ModuleResult:
        readings, response = self._read(module, self._warnings)
        options, method = self._options, self._options.method
        if method is Method.AUTO:
            method = Method.REFERENCE_CELL if readings.beam_blocked else Method.SANDIA
        equation = Equation(
            method, self._budget.directional_response, options.reference_device, self._device_fd
        )
        return analyse_module(readings, equation, module, response, self._budget, options)

    def _read(self, module: Module, warnings: list[Notice]) -> tuple[table.Readings, DiffuseResponse | None]:
        samples, method = self._samples, self._options.method
        blocked = table.blocks_beam(samples, module, method)
        readings = table.read_module(samples, self._sky, module, self._device_a, blocked, warnings)
        if blocked:
            return readings, diffuse.behind_screen(readings, self._budget)
        if not readings.plane_w_m2.any():
            return readings, None
        response = diffuse.unmeasured(module, matched_cell=method is Method.REFERENCE_CELL)
        readings = replace(readings, fd=response.value or 0.0, u_fd=response.u or 0.0)
        measured = diffuse.with_dwell_behind(readings, samples, self._sky, module, self._budget)
        if measured and method not in (Method.COMPARISON, Method.IEC):
            return measured
        # These two methods rescale the whole current, so they take fd as a number.
        if measured:
            response = measured[1]
            readings = replace(readings, fd=measured[0].fd, u_fd=response.u or 0.0)
        return readings, None if method is Method.IEC else response


def _with_airmass(samples: pd.DataFrame, modules: Sequence[Module], options: Options) -> pd.DataFrame:
    wanted = any(module.f1 for module in modules) and "airmass" not in samples.columns
    if not (wanted and options.site and "time" in samples.columns):
        return samples
    times = pd.DatetimeIndex(samples["time"])
    if times.tz is None:
        raise InputError("The air mass for f1 needs times in a known zone. Give the time zone.")
    return samples.assign(airmass=sun_at(options.site, times)["airmass"].to_numpy())


def _device_current(
    samples: pd.DataFrame, modules: Sequence[Module], device: ReferenceDevice
) -> tuple[Module, Floats]:
    """The reference device, and its current at 25 °C."""
    module = next((module for module in modules if module.name == device.name), None)
    if module is None or len(modules) < 2:
        names = ", ".join(module.name for module in modules)
        raise InputError(f"The reference device {device.name!r} must be one of two or more modules: {names}.")
    device_a = corrected_current_a(samples, module)
    if not (device_a > 0).any():
        raise InputError(f"The reference device {device.name!r} has no usable current. Check its wiring.")
    return module, device_a
