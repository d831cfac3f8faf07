"""Options that several subcommands share."""

import argparse
import dataclasses

from ..common.units import quantity
from ..dsp.grid import Grid


def number(text: str) -> float:
    """An argparse type for values such as 2.45G."""
    try:
        return quantity(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_grid_options(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    """Add the grid's sizes and the subcarrier spacing. Those not given are None."""
    group = parser.add_argument_group("grid")
    group.add_argument("--delay-bins", type=int, metavar="M", help="subcarriers (default 512)")
    group.add_argument("--doppler-bins", type=int, metavar="N", help="symbols (default 16)")
    group.add_argument("--guard-len", type=int, metavar="G", help="samples (default 36)")
    group.add_argument("--spacing", type=number, metavar="HZ", help="of subcarriers (default 15k)")
    return group


def grid_from(args: argparse.Namespace, base: Grid) -> Grid:
    """`base`, changed by the options that were given."""
    given = {field.name: getattr(args, field.name, None) for field in dataclasses.fields(Grid)}
    return dataclasses.replace(base, **{k: v for k, v in given.items() if v is not None})
