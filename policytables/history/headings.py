"""What the headings of columns suggest."""

import re
from collections.abc import Sequence

from policytables.errors import InputError, quote, suggest
from policytables.history.cells.names import as_written, bare_heading, plain_name, words_in
from policytables.history.options import Options
from policytables.numerals import is_unit_of_measure

ROLES = ("unit", "time", "value", "event", "part", "finished", "downtime", "installed", "removed", "entry", "count")
NO_COLUMN = "-"

_USUAL = {
    "unit": ("unit", "asset", "machine", "equipment", "server"),
    "time": ("time", "date", "timestamp", "datetime", "date time"),
    "value": ("value", "level", "reading", "wear"),
    "event": ("event",),
    "count": ("count",),
}
_OF_LIVES = {
    "part": re.compile(
        r"(failed |replaced |spare )?(part|component|comp|sub ?assembly|maintainable item|bauteil|komponente|teil"
        r"|pi[eè]ce|composant|componente|pieza|onderdeel)( ?(name|type|code|replaced|failed))?"
    ),
    "installed": re.compile(
        r"(date )?(installed|install|installation|fitted|mounted|commissioned|eingebaut|einbau)( ?(date|on|at|datum))?"
    ),
    "removed": re.compile(r"(date )?(removed|removal|remove|dismounted|ausgebaut|ausbau)( ?(date|on|at|datum))?"),
    "entry": re.compile(r"entry( age| time)?|age (at|on) entry|left trunc\w*"),
}
_OF_FREE_TEXT = re.compile(r"descr|text|remark|comment|note|problem|summary|beschreibung|libell|omschrijving")
_OF_MONEY = re.compile(r"\bcosts?\b|\bprice\b|kosten|co[uû]t\b|\bcost[eo]\b|\bcusto\b|[$€£]")
_OF_LABOUR = re.compile(r"labou?r|man ?hours|arbeitszeit")
_OF_A_MACHINE = re.compile(r"asset|equip|machine|unit|vehicle|fleet|\btag\b|location|floc|position|anlage|maschine")
_OF_WHAT_FAILED = re.compile(r"\bpart|comp(onent|\b)|assembl|system|\bitem|object|fail|fault|cause")
_OF_USE = {"meter", "runtime", "running", "operating", "run", "smu", "hours", "hrs", "betriebsstunden"}
_OF_AN_ASSET = re.compile(r"(?:unit|asset|machine|equipment|entity|device) ?(?:id|no|nr|num|number|name|code|tag)")
OF_LIFE_DATA = {
    "time": ("age", "life", "hours", "running hours", "time to failure", "cycles", "state end time"),
    "count": ("quantity", "qty", "number in state", "frequency"),
}
CALENDAR = (
    ("year", "yr", "jahr", "année", "annee", "año", "ano", "anno", "jaar", "rok", "år"),
    ("month", "mon", "monat", "mois", "mes", "mês", "mese", "maand", "miesiąc", "månad"),
    ("day", "tag", "jour", "día", "dia", "giorno", "dag", "dzień"),
)
_OF_A_LENGTH = re.compile(r"down|duration|dauer|dur[ée]e|duraci|durata|stillstand|ausfallzeit|outage|labou?r|repair")
_OF_A_DATE = re.compile(r"date|datum|fecha|\bdata\b|timestamp|дата|日期|日付|날짜")
_OF_A_STATUS = re.compile(r"stat|estado|[ée]tat|zustand")
_OF_A_KIND_OF_WORK = re.compile(
    r"(order|work|\bwo|maint[\w.]*|notif[\w.]*|activity) ?(type|class|category)|type of (work|order|maint)"
    r"|auftragsart|meldungsart|auart|qmart|tipo de (orden|manten)|type d.(ordre|intervention)"
)
_OF_A_COUNTER = {"cycle", "cycles", "km", "miles", "mileage", "odometer", "operations", "revolutions", "strokes"}
_OF_A_TIME_OF_DAY = {"time", "uhrzeit", "zeit", "heure", "hora", "ora", "tijd", "tid", "czas", "godzina", "время"}
_OF_AN_AGE = {"age", "life", "meter", "runtime", "smu", "ttf", "tbf"}


def places_of(header: Sequence[str], names: Sequence[str]) -> list[int]:
    """The columns with one of these headings, likeliest first. A unit in brackets makes no difference."""
    exact = [plain_name(title) for title in header]
    bare = [bare_heading(title) for title in header]
    places = []
    for name in names:
        places += [place for place, title in enumerate(exact) if title == name]
        places += [place for place, title in enumerate(bare) if title == name]
    return list(dict.fromkeys(places))


def usual_places(header: Sequence[str], role: str) -> list[int]:
    if role in _OF_LIVES:
        return [place for place, title in enumerate(header) if _OF_LIVES[role].fullmatch(_spaced(title))]
    places = places_of(header, _USUAL.get(role, ()))
    if role == "unit":
        places += [place for place, title in enumerate(header) if _OF_AN_ASSET.fullmatch(plain_name(title))]
    return places


def _spaced(title: str) -> str:
    """A bare heading, with "InstallDate" as two words."""
    return bare_heading(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title))


def named_places(header: Sequence[str], name: str) -> tuple[int, ...]:
    """The column of a name that the user gave, or the columns of A+B. Empty if there is none."""
    if whole := places_of(header, [plain_name(name)]):
        return (whole[0],)
    if "+" not in name:  # The user may have added a unit, as in "Downtime (h)".
        bare = plain_name(re.sub(r"[(\[][^(\[]*$", "", name))
        return tuple(n for n, title in enumerate(header) if title and plain_name(title) == bare)[:1]
    parts = [places_of(header, [plain_name(part)]) for part in name.split("+")]
    return tuple(part[0] for part in parts) if all(parts) else ()


def require_places(header: Sequence[str], name: str) -> tuple[int, ...]:
    if not (places := named_places(header, name)):
        missing = next((part.strip() for part in name.split("+") if not named_places(header, part)), name)
        raise InputError(f"has no column {quote(missing)}; its columns are {spell_columns(header)}")
    return places


def check_roles(options: Options) -> None:
    for role in options.columns:
        if role not in ROLES:
            raise InputError(f"--column: {quote(role)} is not a role; {suggest(role, ROLES)}")


def score(header: Sequence[str], options: Options) -> int:
    """How many of the wanted columns a row names. The row that names the most is the header."""
    header = [title for title in header if title]
    given = [*options.columns.values(), *options.where]
    usual = (usual_places(header, role) for role in (*_USUAL, *_OF_LIVES) if role not in options.columns)
    return sum(bool(named_places(header, name)) for name in given) + sum(map(bool, usual))


def spell_columns(header: Sequence[str]) -> str:
    return quote([title for title in header if title], 300)


def holds_units_of_measure(title: str, cells: Sequence[object]) -> bool:
    """Whether a column headed "Unit" holds the likes of mm/s. Machines may well be called A, C and F."""
    names = {as_written(cell) for cell in cells} - {""}
    measures = [name for name in names if is_unit_of_measure(name) or re.fullmatch(r"[^\W\d]{1,4}/[shSH][2²]?", name)]
    is_telling = any(not name.isalnum() or (name.islower() and len(name) > 1) for name in measures)
    return plain_name(title) == "unit" and is_telling and len(measures) >= len(names) / 2


def telling_words(title: str) -> set[str]:
    """The words of a heading that say which moment a column of dates or times is about."""
    return words_in(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)) - {"date", "time", "of", "at"}


def names_a_length(title: str) -> bool:
    return _OF_A_LENGTH.search(plain_name(title)) is not None


def names_a_date(title: str) -> bool:
    return _OF_A_DATE.search(plain_name(title)) is not None


def names_a_time_of_day(title: str) -> bool:
    return bool(words_in(title) & _OF_A_TIME_OF_DAY)


def names_a_status(title: str) -> bool:
    return _OF_A_STATUS.search(plain_name(title).replace("station", "")) is not None


def names_a_kind_of_work(title: str) -> bool:
    return _OF_A_KIND_OF_WORK.search(plain_name(title)) is not None


def names_a_counter(title: str) -> bool:
    return bool(words_in(title) & _OF_A_COUNTER)


def names_an_age(title: str) -> bool:
    return bool(words_in(title) & _OF_AN_AGE)


def names_use(title: str) -> bool:
    """Whether ages under this heading come from a meter, and not from a calendar."""
    return bool(telling_words(title) & (_OF_USE | _OF_A_COUNTER))


def may_name_events(title: str) -> bool:
    return not (names_a_date(title) or names_a_counter(title) or names_money(title))


def names_free_text(title: str) -> bool:
    return _OF_FREE_TEXT.search(plain_name(title)) is not None


def names_money(title: str) -> bool:
    return _OF_MONEY.search(plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title))) is not None


def names_labour(title: str) -> bool:
    return _OF_LABOUR.search(plain_name(title)) is not None


def hints_at_a_machine(title: str) -> bool:
    return _OF_A_MACHINE.search(plain_name(title)) is not None


def hints_at_parts(title: str) -> bool:
    return _OF_WHAT_FAILED.search(plain_name(title)) is not None
