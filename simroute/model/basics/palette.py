"""The classes' colours, shared by sumo-gui, the figures and the report. Okabe and Ito's, for colour-blind readers."""

HUMAN_COLOUR = "#E69F00"
FLEET_COLOURS = ("#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
EVERYONE_COLOUR = "#333333"


def class_colour(class_number: int) -> str:
    """Return the colour of the humans (0) or of a fleet (from 1)."""
    return FLEET_COLOURS[(class_number - 1) % len(FLEET_COLOURS)] if class_number else HUMAN_COLOUR
