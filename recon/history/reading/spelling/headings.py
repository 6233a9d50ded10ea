"""The words that exports use for headings, and what the name of a tag looks like.

Headings are compared by their *key*, which `heading_key` gives: 'Tag Name' and 'TAG_NAME' both have the key 'tagname'.
The sets here hold keys.
"""

import re
import unicodedata

from .units import LONGEST_HEADING, is_unit, split_unit
from .words import is_fault_word


def _keys(words: str) -> frozenset[str]:
    return frozenset(words.split())


# Over a column that surely holds the names of tags.
TAG_HEADINGS = _keys(
    "tag tags tagname tagid tagpath varname variable variablename point pointname pointid pipoint "
    "sensor sensorid sensorname signal signalname item itemid itemname nodeid channel messstelle "
    "datasource valueid valuename"
)
# Over a column that holds the names of tags only if the table also has a column of values.
NAME_HEADINGS = _keys(
    "name id parameter attribute metric measurement series key path field analysis analyte component test property"
)
# Over a column that says where a reading was taken, and so may tell apart readings of one name.
PLACE_HEADINGS = _keys(
    "samplepoint samplingpoint samplelocation location site station asset equipment device stream element "
    "measurement well tank meter train"
)
# Over a column that says how the plant was run, and so never holds the names of tags.
CONDITION_HEADINGS = _keys("shift crew operator grade product schicht")
VALUE_HEADINGS = _keys(
    "value values val varvalue valuey tagvalue reading iptrendvalue ipinputvalue numericvalue realvalue "
    "floatvalue wert messwert valeur valor valore waarde"
)
QUALITY_HEADINGS = _keys(
    "quality qual qualitycode opcquality dataquality validity confidence conf status statuscode "
    "dataintegrity qstatus iptrendqstatus iptrendqlevel qualität qualité"
)
UNIT_HEADINGS = _keys(
    "unit units uom engunit engunits engineeringunits eu unitofmeasure unitsabbreviation einheit unité"
)
# Over a column that names the rows.
LABEL_HEADINGS = _keys("id span spanid case run row index no nr label name sample batch lot scenario")
# Over a column that is text even if its cells are numbers.
TEXT_HEADINGS = _keys("id spanid comment comments remark remarks note notes")
# In the first cell of a row under the header that describes the tags.
METADATA_LABELS = UNIT_HEADINGS | _keys("description descriptor desc interpolation comment beschreibung")

# A WinCC trend heads each tag's two columns "FI1 Time" and "FI1 ValueY".
WINCC_TIME_SUFFIX = " Time"
WINCC_VALUE_SUFFIX = " ValueY"

_TIME_WORD = r"""(?:
      date[\W_]*(?:and[\W_]*)?time  # Date and time
    | t(?:ime)?[\W_]*stamp          # t_stamp
    | time[\W_]*string
    | time|date|ts|epoch
    | zeit|zeitstempel|uhrzeit|datum|heure|horodatage|fecha|hora|tijd|tid
)"""
_TIME_HEADING_KEY = re.compile(
    rf"""
      # localtime, datumuhrzeit or timestamputc
      (?:utc|local|unix|epoch|excel|serial|sample|sampling|collection|event|start|iptrend)?
      {_TIME_WORD}{{1,2}}
      (?:utc|local|s|ms|us|ns|seconds|serial)?
    | # datesampled or loggedat
      {_TIME_WORD}? (?:sampled|collected|logged|recorded) (?:at|on)?
    """,
    re.VERBOSE,
)
# "FI1 Time", "FI1.Timestamp" or "Time"
_ENDS_IN_TIME_WORD = re.compile(rf"(?P<stem>.*?) (?:^|[\s_.:-]+) {_TIME_WORD}", re.IGNORECASE | re.VERBOSE)

_BLANKS_AND_PUNCTUATION = re.compile(r"[\W_]+")  # the "_" of "TAG_NAME"
_LETTERS_AND_DIGITS = re.compile(r"(?=.*\d)(?=.*[A-Za-z])\S{1,80}")  # "FI101" or "10-TI-2.PV", without blanks
# Line breaks, no-break blanks and full-width brackets, to their plain forms.
_PLAIN_CHARACTERS = str.maketrans("\n\u00a0\uff08\uff09", "  ()")


def heading_key(heading: str) -> str:
    """Return a heading in lower case, and without its unit, blanks and punctuation."""
    return _BLANKS_AND_PUNCTUATION.sub("", split_unit(heading).name.casefold())


def normalise_name(name: str) -> str:
    """Return a name with its accents stored in one way, and with plain blanks and brackets."""
    return unicodedata.normalize("NFC", name).translate(_PLAIN_CHARACTERS)


def is_time_heading(heading: str) -> bool:
    """Return whether the heading says only that its column holds times, as 'Timestamp (UTC)' does."""
    return bool(_TIME_HEADING_KEY.fullmatch(heading_key(heading)))


def is_tag_heading(heading: str) -> bool:
    """Return whether the heading says that its column holds the names of tags."""
    return heading_key(heading) in TAG_HEADINGS


def stem_before_time_word(heading: str) -> str | None:
    """Return 'FI1' for 'FI1 Time', '' for 'Time', and None if the heading does not end in such a word."""
    match = _ENDS_IN_TIME_WORD.fullmatch(split_unit(heading).name[:LONGEST_HEADING])
    return match["stem"] if match else None


def is_tag_like(cell: str) -> bool:
    """Return whether the cell looks like FI101, and not like a word, a unit or a fault word."""
    if not _LETTERS_AND_DIGITS.fullmatch(split_unit(cell).name):
        return False
    return not (is_unit(cell) or is_fault_word(cell))
