"""What the user states: the plate, its sections, supports, loads and places."""

from hhj_dolfinx.model.layout import Layout
from hhj_dolfinx.model.placed import Placed
from hhj_dolfinx.model.plate import Plate, layout_of, with_layout
from hhj_dolfinx.model.snapshot import PlateSnapshot
from hhj_dolfinx.model.values import Kind, base_kind, check_choice, check_type
