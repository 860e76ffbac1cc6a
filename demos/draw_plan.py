"""Draw plan.dxf: a structural plan in millimetres, with the clutter of a real one."""

import sys
from itertools import pairwise
from pathlib import Path

import ezdxf

ezdxf.options.write_fixed_meta_data_for_testing = True  # so that the file is the same each time
document = ezdxf.new("R2010", setup=["linetypes"], units=ezdxf.units.MM)
space = document.modelspace()
for name in ("SLAB", "OPENINGS", "WALLS", "BEAMS", "COLUMNS", "ARCHIVE", "GRID", "FRAME", "TEXT"):
    document.layers.add(name, linetype="CENTER" if name == "GRID" else "Continuous")
document.layers.add("OLD").freeze()


def box(x: float, y: float, width: float, height: float) -> list[tuple[float, float]]:
    """The corners of a rectangle."""
    return [(x, y), (x + width, y), (x + width, y + height), (x, y + height)]


def on(layer: str) -> dict[str, dict[str, str]]:
    """The argument that puts an entity on a layer."""
    return {"dxfattribs": {"layer": layer}}


# The edge is loose lines. One stops 2 mm short, one is drawn twice, and one belongs nowhere.
edge = [(0, 0), (18400, 0), (18400, 8000), (15400, 12400), (0, 12400), (0, 2)]
for start, end in [*pairwise(edge), ((3000, 0), (9000, 0)), ((8000, 3000), (8700, 3400))]:
    space.add_line(start, end, **on("SLAB"))
for corners in (box(2000, 4500, 2400, 3000), box(14000, 2500, 1200, 1000)):
    space.add_lwpolyline(corners, close=True, **on("OPENINGS"))
    space.add_line(corners[0], corners[2], **on("OPENINGS"))
    space.add_line(corners[1], corners[3], **on("OPENINGS"))
space.add_lwpolyline(box(8000, 8000, 2000, 2000), close=True, **on("OLD"))

space.add_line((0, -600), (0, 13000), **on("WALLS"))
space.add_lwpolyline([(4400, 4500), (2000, 4500), (2000, 7500), (4400, 7500)], **on("WALLS"))
space.add_line((0, 200), (18400, 200), **on("BEAMS"))
space.add_lwpolyline(box(7000, 7500, 4000, 3500), close=True, **on("ARCHIVE"))

square = document.blocks.new("C400")
square.add_lwpolyline(box(-200, -200, 400, 400), close=True)
square.add_solid([(-200, -200), (200, -200), (-200, 200), (200, 200)])
for at in ((6200, 200), (12200, 200), (18200, 200), (18200, 6200), (6200, 12200), (12200, 12200)):
    space.add_blockref("C400", at, **on("COLUMNS"))
for at in ((7200, 6200), (12200, 6200)):
    space.add_circle(at, 225, **on("COLUMNS"))

for name, x in zip("ABCD", (200, 6200, 12200, 18200), strict=True):
    space.add_line((x, -1500), (x, 14000), **on("GRID"))
    space.add_circle((x, 14400), 400, **on("GRID"))
    space.add_text(name, height=400, **on("TEXT")).set_placement((x - 150, 14200))
for y in (200, 6200, 12200):
    space.add_line((-1500, y), (20000, y), **on("GRID"))
space.add_lwpolyline(box(-3000, -4000, 29700, 21000), close=True, **on("FRAME"))
space.add_lwpolyline(box(19700, -4000, 7000, 2000), close=True, **on("FRAME"))
space.add_text("Level 2, slab 260", height=400, **on("TEXT")).set_placement((20200, -3200))

document.saveas(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("plan.dxf"))
