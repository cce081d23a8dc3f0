"""tsarm serve's memory over a simulated week at full speed: python benchmarks/service_memory.py"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))
import synthetic

HOUR_S = 3600

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        options = [
            "--out",
            f"{folder}/out.csv",
            "--state",
            f"{folder}/state",
            "--chrony",
            f"{folder}/none",
        ]
        with subprocess.Popen(
            [sys.executable, "-m", "tsarm", "serve", "-", *options], stdin=subprocess.PIPE
        ) as service:
            assert service.stdin
            for hour in range(7 * 24):
                seconds = hour * HOUR_S + np.arange(HOUR_S)
                attack_m = 8000.0 * (hour % 24 == 12) * (seconds % HOUR_S < 600)
                made = synthetic.observe(
                    HOUR_S, synthetic.START_S + hour * HOUR_S, 60.0 * seconds + attack_m, seed=hour
                )
                service.stdin.write(synthetic.ubx(*made))
                if hour % 24 == 23:
                    found = re.search(
                        r"VmRSS:\s+(\d+)", Path(f"/proc/{service.pid}/status").read_text()
                    )
                    print(
                        f"day {hour // 24 + 1}: {int(found[1]) / 1000 if found else 0:.1f} MB",
                        flush=True,
                    )
