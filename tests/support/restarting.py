"""A log with a step attack, and a service that is killed after it has read part of that log."""

import numpy as np
import synthetic
from helpers import read_csv
from serving import serving

SECONDS = np.arange(90)
ORBITS, EPOCHS = synthetic.observe(90, bias_m=60.0 * SECONDS + 8000 * (SECONDS >= 40))


def serve(folder, content, rows, *options):
    """Ends with SIGKILL."""
    with serving(folder, "-", "--state", folder / "state", *options) as service:
        service.feed(content)
        service.wait_for_rows(rows)
    return read_csv(service.csv), service.log
