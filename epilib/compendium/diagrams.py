"""Diagrams of a model's compartments and the flows between them."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from epilib.plot.style import COLOURS, Figure, panels, with_style

# All lengths are in the units of the boxes' coordinates.
BOX_SIZE = np.array([0.52, 0.4])
MARGIN = np.array([0.5, 0.15])  # around the diagram
LABEL_ABOVE_ARROW = 0.13  # from the middle of an arrow between two boxes
LABEL_BEYOND_ARROW = 0.14 * np.array([1.3, 1])  # from the free end of an arrow
INCHES_PER_UNIT = 1.1


@with_style
def compartments(
    boxes: Mapping[str, tuple[float, float]], flows: Sequence[tuple], title: str
) -> Figure:
    """Draw a compartment diagram. Names and labels are typeset as mathematics.

    Parameters
    ----------
    boxes
        The centre (x, y) of each compartment's box, by name.
    flows
        Each is (start, end, label), or (start, end, label, curvature) for a curved arrow. An end
        is the name of a box. For births and deaths, one end is instead an offset (dx, dy) from
        the other. A label that starts with "*" marks a controlled flow, which is drawn in orange.
    """
    figure, [axes] = panels(1, 1, (7, 3), title)
    math: dict = {"parse_math": True, "ha": "center", "va": "center"}
    patches = {}
    for name, centre in boxes.items():
        corner = tuple(centre - BOX_SIZE / 2)
        box = FancyBboxPatch(corner, *BOX_SIZE, boxstyle="round,pad=0.02", facecolor="#E8F1F8")  # type: ignore[misc]
        patches[name] = axes.add_patch(box)
        axes.text(*centre, f"${name}$", size=13, **math)
    for start, end, label, *optional in flows:
        curvature = optional[0] if optional else 0
        if start not in boxes:
            tail, head = np.add(boxes[end], start), np.array(boxes[end])
            label_at = tail + np.sign(start) * LABEL_BEYOND_ARROW
        elif end not in boxes:
            tail, head = np.array(boxes[start]), np.add(boxes[start], end)
            label_at = head + np.sign(end) * LABEL_BEYOND_ARROW
        else:
            tail, head = np.array(boxes[start]), np.array(boxes[end])
            bulge = -curvature * (head[0] - tail[0]) / 2  # the height of the arc at its middle
            clearance = LABEL_ABOVE_ARROW if bulge >= 0 else -LABEL_ABOVE_ARROW
            label_at = (tail + head) / 2 + (0, bulge + clearance)
        colour = COLOURS[1] if label.startswith("*") else "0.15"
        arrow = FancyArrowPatch(
            tuple(tail),
            tuple(head),
            patchA=patches.get(start),
            patchB=patches.get(end),
            connectionstyle=f"arc3,rad={curvature}",
            arrowstyle="-|>",
            mutation_scale=11,
            color=colour,
        )
        axes.add_patch(arrow)
        x, y = label_at
        axes.text(x, y, f"${label.lstrip('*')}$", color=colour, size=10, **math)
        axes.update_datalim([tail, head, label_at])
    (left, bottom), (right, top) = axes.dataLim.get_points() + np.array([-MARGIN, MARGIN])
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    width, height = INCHES_PER_UNIT * (right - left), INCHES_PER_UNIT * (top - bottom)
    figure.set_size_inches(max(width, 5), height + 0.4)  # the title needs this much room
    axes.set_axis_off()
    return figure
