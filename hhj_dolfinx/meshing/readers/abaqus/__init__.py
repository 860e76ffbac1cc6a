"""Abaqus and CalculiX decks: nodes, elements, sets and surfaces, flat or in parts."""

import re
from pathlib import Path

from hhj_dolfinx.errors import InputError
from hhj_dolfinx.meshing.notes import note
from hhj_dolfinx.meshing.readers.abaqus.assembly import assemble
from hhj_dolfinx.meshing.readers.abaqus.deck import Deck
from hhj_dolfinx.meshing.readers.abaqus.text import keywords
from hhj_dolfinx.meshing.readers.cleaning import RawMesh


def read_abaqus(path: Path) -> RawMesh:
    """Read the mesh. A node set is a group of points and of edges, and a surface one of edges."""
    deck = Deck()
    for keyword in keywords(path):
        try:
            deck.take(keyword.name, keyword.options, keyword.body)
        except (ValueError, KeyError, ZeroDivisionError, OverflowError) as error:
            cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
            text = re.sub(r"np\.str_\((.*)\)", r"\1", f"{cause!s:.300}")
            raise InputError(f"{keyword.place}: {text}.") from None
    if deck.skipped:
        note(
            f"Only its mesh and its sets were read, and not {', '.join([*deck.skipped][:12]):.300}."
        )
    if deck.joints:
        note(f"{', '.join(deck.joints)} may join its nodes or parts. The plate has no such joint.")
    if len(deck.instances) == 1 and len(deck.parts) == 1:  # a part with no assembly
        deck.instances[""].extend(*deck.parts.values())
    return assemble(deck)
