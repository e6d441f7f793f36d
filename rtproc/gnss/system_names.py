"""The systems that have orbits here, as file formats and messages name them."""

from rtproc.gnss.satellites import POSITIONING_SYSTEMS, SYSTEM_LETTERS, SYSTEM_NAMES

POSITIONING_LETTERS = "".join(SYSTEM_LETTERS[system] for system in POSITIONING_SYSTEMS)
OTHER_LETTERS = "".join(letter for letter in SYSTEM_LETTERS if letter not in POSITIONING_LETTERS)


def positioning_names(conjunction: str) -> str:
    """Such as `GPS, GLONASS and Galileo`."""
    *others, last = (SYSTEM_NAMES[system] for system in POSITIONING_SYSTEMS)
    return f"{', '.join(others)} {conjunction} {last}"
