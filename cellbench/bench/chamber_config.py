"""The `chamber` of a bench file, checked against its table."""

from pathlib import Path

from cellbench.drivers.chambers.table import (
    ChamberTable,
    builtin_chamber_table,
    builtin_chambers,
    read_chamber_table,
)
from cellbench.drivers.settings import MANUAL, ChamberSettings, names_a_table_file
from cellbench.errors import suggest
from cellbench.yamlfile import Document


def chamber_table(
    chamber: ChamberSettings | None, document: Document, places: dict[str, Path]
) -> ChamberTable | None:
    """One that is set by hand has none. `places` says where each table file is."""
    if chamber is None or chamber.driver == MANUAL:
        return None
    if names_a_table_file(chamber.driver):
        table = read_chamber_table(places[chamber.driver])
    elif chamber.driver in builtin_chambers():
        table = builtin_chamber_table(chamber.driver)
    else:
        remedy = suggest(chamber.driver, [*builtin_chambers(), MANUAL])
        remedy += " A .yaml file can describe any other."
        raise document.error(("chamber", "driver"), f"unknown chamber '{chamber.driver}'", remedy)
    for key, is_given in (("loop", chamber.loop > 1), ("enable_output", chamber.enable_output)):
        if is_given and not table.uses(key):
            cause = f"'{chamber.driver}' has no use for '{key}'"
            raise document.error(("chamber", key), cause, "Remove this key.")
    return table
