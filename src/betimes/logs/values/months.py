"""Month names in other languages, respelt in English."""

import unicodedata

import polars as pl

# For each month its English abbreviation, then its names without accents in German, Dutch, French,
# Spanish, Portuguese, Italian, the Nordic languages, Polish, Turkish and Russian.
_NAMES = [
    "jan january januari janner janvier enero janeiro gennaio styczen stycznia ocak январь января",
    "feb february februari fevrier febrero fevereiro febbraio luty lutego subat февраль февраля",
    "mar march marz maerz mrz maart mrt mars marts marzo marco marzec marca mart марта",
    "apr april avril abril aprile kwiecien kwietnia nisan апрель апреля",
    "may mai mei mayo maio maggio maj maja mayis маи мая",
    "jun june juni juin junio junho giugno czerwiec czerwca haziran июнь июня",
    "jul july juli juillet julio julho luglio lipiec lipca temmuz июль июля",
    "aug augustus augusti aout agosto sierpien sierpnia agustos августа",
    "sep september septembre septiembre setembro settembre wrzesien wrzesnia eylul "
    "сентябрь сентября",
    "oct october oktober octobre octubre outubro ottobre pazdziernika ekim октябрь октября",
    "nov november novembre noviembre novembro listopada kasim ноябрь ноября",
    "dec december dezember desember decembre diciembre dezembro dicembre grudzien grudnia aralik "
    "декабрь декабря",
]
_MONTH_OF = {name: names[:3] for names in _NAMES for name in names.split()}
_WORD = r"\p{L}{3,}"
_MOST_WORDS = 200


def in_english(text: pl.Series) -> pl.Series:
    """A word is a month if it begins the names of that month alone."""
    words = text.str.extract(f"({_WORD})").drop_nulls().unique(maintain_order=True)
    for word in words.head(_MOST_WORDS):
        bare = "".join(c for c in unicodedata.normalize("NFD", word.lower()) if c.isalpha())
        bare = bare.replace("\N{LATIN SMALL LETTER DOTLESS I}", "i")
        months = {month for name, month in _MONTH_OF.items() if name.startswith(bare)}
        if len(months) == 1 and (month := months.pop()) != word.lower():
            text = text.str.replace(rf"(^|\P{{L}}){word}(\P{{L}}|$)", f"${{1}}{month}${{2}}")
    return text
