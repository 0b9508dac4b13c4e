"""`flowsheet export`."""

import sys
from argparse import ArgumentParser, Namespace

from flowsheet.command.plants import choose
from flowsheet.command.schedule import as_number, read_inputs
from flowsheet.command.solving import find_start, join_parameters, usual_start
from flowsheet.errors import collected_warnings


def add_export_arguments(parser: ArgumentParser) -> None:
    """Add the flags of `flowsheet export`, but for those that say how files are read."""
    add = parser.add_argument
    add(
        "--input",
        action="append",
        default=[],
        metavar="NAME|UNIT=FILE",
        help="an input that the importer sets, or a time series to store within the FMU (repeatable)",
    )
    add(
        "--output",
        action="append",
        metavar="NAME",
        help="a result that the importer reads (repeatable; default: the streams that leave the plant)",
    )
    add("--out", metavar="FILE", help="the FMU to write (default: the plant's name with .fmu)")
    add(
        "--start",
        metavar="steady|periodic|declared|FILE",
        help="default: steady or periodic for a ready-made plant, declared for a file",
    )
    add("--until", metavar="TIME", help="how far timers and generated inputs must reach (default: up to a year)")
    add("--fmi", choices=["2", "3"], default="2", help="the version of FMI (default: 2)")
    add("--platform", action="append", metavar="NAME", help="such as x86_64-windows (repeatable; default: this one)")
    add("--rtol", type=float, help="the solver's relative tolerance, as for flowsheet run")
    add("--method", help="the compiled integrator (default: rosenbrock, and network for a lumped sewer)")
    parser.set_defaults(measured=[])


def export(options: Namespace) -> None:
    """Write the plant as an FMU, and say where it starts."""
    inputs = [item for item in options.input if "=" not in item]
    options.input = [item for item in options.input if "=" in item]
    with collected_warnings() as cautions:
        try:
            plant = choose(options.plant, options.set)
            data = read_inputs(plant.model, options)
            start, note = find_start(plant, options.start or usual_start(plant, False), 0.0, {})
            path = plant.model.export_fmu(
                options.out or f"{plant.name}.fmu",
                inputs,
                options.output,
                start=start,
                parameters=join_parameters(plant, data),
                until=None if options.until is None else as_number(options.until),
                version=options.fmi,
                platforms=options.platform,
                rtol=options.rtol,
                method=options.method,
            )
        finally:
            for caution in cautions:
                print(f"flowsheet: warning: {caution}", file=sys.stderr)
    print(f"Wrote {path}, for co-simulation by FMI {options.fmi}.0.", note, *data.notes, sep="\n")
