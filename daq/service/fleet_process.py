"""The process that refreshes the fleet's rates. It reads the database's location from standard input."""

import os
import sys
from datetime import datetime

from analysis import InputError
from daq.errors import StoreError
from daq.fleet import analyse_stored_fleet
from daq.service.upkeep import FLEET_RESULT
from daq.store import Database, ResultStore


def main() -> int:
    if sys.platform != "win32":
        os.nice(10)
    try:
        with Database(sys.stdin.buffer.read().decode(), create=False) as database:
            result = analyse_stored_fleet(database)
            ResultStore(database).save(FLEET_RESULT, datetime.fromisoformat(sys.argv[1]), result.to_dict())
    except (InputError, StoreError) as error:
        sys.stdout.buffer.write(str(error).encode())
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
