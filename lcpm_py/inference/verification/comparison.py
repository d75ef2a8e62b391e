"""All the routes side by side."""

from typing import Any

from lcpm_py.estimation.parameter_map import parameter_vector
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.verification.names import in_our_names
from lcpm_py.inference.verification.outside import SAME_LLF, judge
from lcpm_py.inference.verification.routes import AGREES, SHORT, Route, objective_name, own_routes
from lcpm_py.parallel.workers import working


def compare_routes(fit: Fit, against: Any = None) -> dict[str, Route]:
    """Each route by name, and as "given" any outside estimates."""
    given = {}
    if against is not None:
        names, against = fit.parameters.names, in_our_names(fit, against)
        given["given"] = judge(fit, parameter_vector(against, names, "against", like=fit.values))
    with working("Verifying", None):
        routes = own_routes(fit) | given
    # A valid point that is higher shows that the solver is the one at fault.
    solver = routes["solver"]
    for name, route in list(routes.items()):
        if route.verdict == SHORT and (gain := route.llf - solver.llf) > SAME_LLF:
            higher = f"{objective_name(fit)} that is {gain:.4g} higher"
            routes[name] = route._replace(verdict=AGREES, reason=f"It is valid, with a {higher}.")
            reason = f"The route {name!r} has a {higher}. Refit with those values as the start."
            routes["solver"] = solver._replace(verdict=SHORT, reason=reason)
    return routes
