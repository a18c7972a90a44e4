"""The G codes of mills, lathes, lasers and printers, sorted by what they do to the path."""

UNITS = {20.0: 0.0254, 21.0: 1e-3, 70.0: 0.0254, 71.0: 1e-3, 700.0: 0.0254, 710.0: 1e-3}
DRILLING = {73, 74, 76, *range(81, 90)}
MOTIONS = {0, 1, 2, 3, *DRILLING}
COMPENSATION = {41, 41.1, 42, 42.1}
HOMING = {28, 28.2, 29, 30, 31, 38.2, 38.3, 38.4, 38.5, 53, 161, 162}

# Those of RS274, then the further ones of Fanuc, Haas and Siemens.
_STANDARD_OFFSETS = {54, 55, 56, 57, 58, 59, 59.1, 59.2, 59.3}
WORK_OFFSETS = {*_STANDARD_OFFSETS, 54.1, *range(110, 130), 154, 500, *range(505, 600)}

# These take the coordinates on their line, unless the line also has a motion code.
WORDS_ARE_DATA = {11, 28.1, 29.1, 30.1, 43.1, 50, 103, 130}
# Beside these, P is not the number of turns of an arc.
TAKE_P = {4, 54.1, 59, 64, 103, 154, 187}
HARMLESS = {8, 9, 15, 40, 43, 44, 49, 50.1, 60, 61, 61.1, 64, 67, 69, 187, 641, 642}

REFUSED = {
    code: feature
    for feature, codes in {
        "a canned cycle": (12, 13, 70, 71, 72, 74, 75, 76, 150),
        "a spline": (5, 5.2, 5.3, 6.2),
        "diameter mode": (7,),
        "polar coordinates": (12.1, 16),
        "threading": (33, 33.1),
        "scaling or mirroring": (51, 51.1),
        "a macro call": (65, 66),
        "rotation of the coordinates": (68, 68.2),
    }.items()
    for code in codes
}

# Printers give the other numbers meanings of their own: G12 wipes the nozzle, G81 prints a table.
ALSO_ON_PRINTERS = {*_STANDARD_OFFSETS, *HARMLESS, 41, 80, 93, 94}
REFUSED_ON_PRINTERS = {5, 6, 7, 16, 51, 68}
