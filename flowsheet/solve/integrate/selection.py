"""The one entry to integration over time, which hands a run to the method that suits it."""

from collections.abc import Callable

from flowsheet.assemble.system import System
from flowsheet.codegen.runtime import UnavailableError, load_runtime
from flowsheet.errors import FlowsheetError, hint, listing, warn
from flowsheet.scenario.inputs import Inputs
from flowsheet.scenario.piecewise import PiecewiseInputs
from flowsheet.solve.integrate import driver
from flowsheet.solve.integrate.native.driver import Request, StalledError, integrate_natively
from flowsheet.solve.integrate.native.explicit import RK3, RK5, Explicit
from flowsheet.solve.integrate.native.network import COARSE_RTOL, FINE_RTOL, Network
from flowsheet.solve.integrate.native.rosenbrock import Rosenbrock
from flowsheet.solve.integrate.native.run import Method
from flowsheet.solve.integrate.native.stiffness import Chooser
from flowsheet.solve.integrate.trajectory import Integrals, Trajectory
from flowsheet.typing import FloatArray

DEFAULT_RTOL = 1e-6
NATIVE_METHODS: dict[str, Method] = {method.name: method for method in (RK3, RK5, Rosenbrock(), Network())}
METHODS = (*driver.METHODS, "native", *NATIVE_METHODS)
"""The names that `integrate` takes. "native" picks among the compiled methods."""
_LEAST_NATIVE_EFFORT = 20_000
"""Below this product of unknowns and samples of the inputs, IDAS has finished before a compiled run is prepared."""
_SLOW_SECONDS = 10.0
"""A run that took this long for want of a compiler says so."""


def integrate(
    system: System,
    times: FloatArray,
    x: FloatArray,
    z: FloatArray,
    inputs: Inputs,
    rtol: float | None,
    max_step: float | None = None,
    integrals: Integrals | None = None,
    progress: Callable[[float], None] | None = None,
    method: str | None = "idas",
) -> Trajectory:
    """Run from consistent values at `times[0]`. A failure is not raised, but comes with the trajectory.

    With None as the `method`, a long run or a large plant goes to the compiled methods, and to IDAS if they fail.
    A plant with coarse states goes to the network method.
    The `stats` say which `method` ran, and give the reason for such a `fallback`.
    """
    check_method(system, method)
    tolerance = DEFAULT_RTOL if rtol is None else rtol
    coarse_rtol = None
    chosen = method
    if method in (None, "native", Network.name) and system.coarse.any():
        chosen = Network.name
        coarse_rtol = COARSE_RTOL if rtol is None else rtol
        tolerance = min(coarse_rtol, FINE_RTOL)
    fallback = None
    unavailable = False
    if method not in driver.METHODS:
        course = PiecewiseInputs(system, inputs, times[0], times[-1])
        if chosen is not None or _pays_to_compile(system, course):
            try:
                request = Request(system, times, x, z, course, tolerance, max_step, integrals, progress, coarse_rtol)
                run = _run_natively(request, chosen)
            except UnavailableError as error:
                if method is not None:
                    raise FlowsheetError(f"{method} cannot run, since {error}. Use method='idas'.") from None
                fallback = str(error)
                unavailable = True
            else:
                if method is not None or not isinstance(run.failure, StalledError):
                    return run
                fallback = str(run.failure)
    run = driver.integrate(system, times, x, z, inputs, tolerance, max_step, integrals, progress, method or "idas")
    run.stats = {"method": run.method} | run.stats | ({"fallback": fallback} if fallback else {})
    if unavailable and float(run.stats["seconds"]) > _SLOW_SECONDS:
        warn(f"This run was slow because {fallback}. For a compiler, run `pip install ziglang` and unset FLOWSHEET_CC.")
    return run


def check_method(system: System, method: object) -> None:
    """Raise `FlowsheetError` unless `method` is None or names a method that can solve a system."""
    if method is None:
        return
    if not isinstance(method, str) or method not in METHODS:
        raise FlowsheetError(f"There is no method {method!r}. {hint(method, METHODS)}")
    if len(system.algebraics) and (method == "erk" or isinstance(NATIVE_METHODS.get(method), Explicit)):
        raise FlowsheetError(f"{method} cannot solve for {listing(system.algebraic_names, 3)}. Use method='idas'.")


def _pays_to_compile(system: System, course: PiecewiseInputs) -> bool:
    unknowns = len(system.states) + len(system.algebraics)
    return system.by_kind or (unknowns + 20) * (len(course.breakpoints) + 20) >= _LEAST_NATIVE_EFFORT


def _run_natively(request: Request, method: str | None) -> Trajectory:
    load_runtime()
    if method in NATIVE_METHODS:
        return integrate_natively(request, NATIVE_METHODS[method])
    return integrate_natively(request, None, Chooser())
