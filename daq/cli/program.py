"""heliodaq program"""

from config import load_station
from config.crbasic import crbasic_program
from daq.cli.output import Json, StationFile, new_app, print_json

app = new_app()


@app.command()
def program(station_file: StationFile, as_json: Json = False) -> None:
    """Print the CR1000 program that measures this station's channels."""
    text = crbasic_program(load_station(station_file))
    if as_json:
        print_json({"program": text})
    else:
        print(text, end="")
