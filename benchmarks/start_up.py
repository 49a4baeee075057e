"""`heliodaq --help` beside `python -c "import pandas"`, as whole processes.

python -m benchmarks.start_up
"""

import shutil
import subprocess
import sys
import sysconfig
import timeit
from functools import partial


def best_s(*command):
    run = partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)
    return min(timeit.repeat(run, number=1, repeat=10))


def main():
    ours_s = best_s(shutil.which("heliodaq", path=sysconfig.get_path("scripts")), "--help")
    pandas_s = best_s(sys.executable, "-c", "import pandas")
    print(
        f"--help: {ours_s:.3f} s, {ours_s / pandas_s:.2f} times pandas' import of {pandas_s:.3f} s (target 0.5)"
    )


if __name__ == "__main__":
    main()
