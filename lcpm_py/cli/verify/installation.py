"""`lcpm verify` without a file: the paper's results, as proof that this installation is right."""

import pandas as pd

from lcpm_py import datasets
from lcpm_py.api.models import ppm
from lcpm_py.cli.results import Section
from lcpm_py.inference.verification import AGREES
from lcpm_py.presentation.document import Facts, Grid, Paragraph
from lcpm_py.presentation.report.references import versions
from lcpm_py.replication import EXACT, MIRROR_IMAGE, grids, replicate

_TABLE_3 = [-0.988226, -0.226732, -0.178733]


def check_installation() -> Section:
    # Four rows of Table 7 are interior throughout, and would add half to the time.
    chosen = [grid for grid in grids() if grid.share_on_boundary or "Table 7" not in grid.title]
    replications = replicate(chosen, n_jobs=-1)
    tonsils = ppm("size ~ carrier", datasets.tonsils(), weights="count").verify(_TABLE_3).routes
    faults = [one.title for one in replications if not one.agrees]
    faults += [f"Table 3 ({route})" for route in tonsils.index[tonsils["verdict"] != AGREES]]
    table = pd.DataFrame(replications).set_index("title")
    largest, used = table["largest_difference"].max(skipna=False), versions("cvxpy", "clarabel")
    verdict = (
        f"This installation does NOT reproduce Singh and Fick (2020). See {'; '.join(faults)}."
        if faults
        else "This installation reproduces Singh and Fick (2020)."
    )
    facts = {
        "Tables fitted": f"{table['tables'].sum():,}",
        "Largest difference": f"{largest:.1e} from the closed form, over the "
        f"{table['closed_forms'].sum():,} that have one; the limit is {EXACT:.0e}",
        "Table 3 (tonsils)": "; ".join(f"{k}: {v}" for k, v in tonsils["verdict"].items()).replace(
            "given", "the paper's estimates"
        ),
        "Versions": ", ".join(f"{name} {version}" for name, version in used.items()),
    }
    shown = table.assign(largest_difference=table["largest_difference"].map("{:.1e}".format))
    shown.loc[table["closed_forms"] == 0, "largest_difference"] = ""
    grid = Grid("By simulation", shown.rename(columns=lambda name: name.replace("_", " ")))
    content = {
        "agrees": not faults,
        "verdict": verdict,
        "largest_difference": largest,
        "simulations": table.to_dict("index"),
        "tonsils": tonsils.to_dict("index"),
        "versions": used,
    }
    return Section(
        text=lambda: [Paragraph(verdict), Facts(facts), grid, Paragraph(MIRROR_IMAGE)],
        json=lambda: content,
        failure="Do not rely on it. Install it again in a fresh environment." if faults else None,
    )
