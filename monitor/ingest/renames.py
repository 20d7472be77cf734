"""Tags that have been given a new name: `--rename OLD=NEW`, and `rename` in a chart's settings."""

from collections.abc import Iterable
from dataclasses import replace

from ..core.batch import Inputs
from ..core.errors import InputError
from ..core.names import Lookup, fold, tidy
from ..core.text import listing, quoted


def old_and_new(text: str, known: Iterable[str] = ()) -> tuple[str, str]:
    """Split OLD=NEW. Where the names have equals signs too, split beside a known name, or in the middle.

    >>> old_and_new("vib=vib_de"), old_and_new("ns=2;s=Vib=ns=3;s=Vib")
    (('vib', 'vib_de'), ('ns=2;s=Vib', 'ns=3;s=Vib'))
    """
    splits = [(tidy(text[:at]), tidy(text[at + 1 :])) for at, mark in enumerate(text) if mark == "="]
    splits, names = [split for split in splits if all(split)], Lookup(list(known))
    if not splits:
        raise InputError(f"--rename {quoted(text)}: must be OLD=NEW, such as vib=vib_de")
    return next((split for split in splits if any(name in names for name in split)), splits[len(splits) // 2])


def with_renames(inputs: Inputs, renames: Iterable[tuple[str, str]]) -> Inputs:
    """Inputs that take a sensor under any of its names. A sensor that is being discovered gets its newest.

    >>> with_renames(Inputs.sensors(["vib"]), [("vib", "vib_de"), ("vib_de", "vib_1")]).renamed
    {'vib_1': 'vib', 'vib_de': 'vib', 'vib': 'vib'}
    """
    columns, renamed = Lookup(inputs.columns), dict[str, str]()
    for names in _histories(renames):
        sensors = [inputs.columns[place] for place in map(columns.find, names) if place is not None]
        if inputs.in_subgroups:
            raise InputError(f"a rename is for named columns, and this chart reads {inputs.subject}")
        if len(sensors) > 1:
            raise InputError(
                f"cannot rename: {listing(sensors, last='and')} are different sensors of the chart"
            )
        if not sensors and not inputs.discover:
            raise InputError(
                f"cannot rename {quoted(names[-1])}: it is none of the chart's sensors, "
                f"which are {listing(inputs.columns, 20)}"
            )
        renamed |= dict.fromkeys(names, [*sensors, *names][0])
    return replace(inputs, renamed=renamed) if renamed else inputs


def _histories(renames: Iterable[tuple[str, str]]) -> list[list[str]]:
    """The names of each tag, the newest first."""
    histories: list[list[str]] = []
    for old, new in renames:
        before = next((names for names in histories if old in Lookup(names)), [old])
        after = next((names for names in histories if new in Lookup(names)), [new])
        joined = list({fold(name): name for name in (*after, *before)}.values())
        histories = [*(names for names in histories if names not in (before, after)), joined]
    return histories
