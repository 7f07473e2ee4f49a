"""The numbers that covid_regions states."""

# Region 1 at the last step, by strategy (0 is no control).
END_VALUES = {
    0: {"E": "868.52", "I": "657.01", "Q": "10.15", "Ia": "1511"},
    1: {"E": "804.34", "I": "608.64"},
    2: {"E": "624.03", "I": "472.32"},
    3: {"E": "482.05", "I": "364.95", "Q": "224.57"},
    4: {"E": "432.47", "I": "328.69", "Q": "202.31", "Ia": "986.72"},
}
# Table 3, as the paper's ICER sums quote it. They give the cases averted a minus sign.
COSTS = {1: 11_253, 2: 91_128, 3: 3_277.5, 4: 113_310}
AVERTED = {1: 10_216, 2: 41_167, 3: 63_735, 4: 106_320}
