"""Properties run on the same few examples each time."""

import tempfile
from pathlib import Path

from hypothesis import HealthCheck, configuration, settings

# Hypothesis would keep its caches in the working folder.
configuration.set_hypothesis_home_dir(Path(tempfile.gettempdir()) / "lcpm-hypothesis")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
