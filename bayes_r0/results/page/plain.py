"""Warnings and notes for a reader who will never run the code."""

import re
from collections.abc import Iterable, Sequence

MEANINGS = {
    "assay": "The result depends on the test being perfect.",
    "convergence": "The computation did not settle on an answer (it did not converge), so its figures are unreliable.",
    "coverage": "Even full coverage may not be enough.",
    "data": "The sera set only a bound.",
    "design": "The survey's design makes the interval rough.",
    "diaries": "Too few people of some ages kept a contact diary.",
    "disagreement": "Other assumptions that suit the sera give another answer.",
    "equilibrium": "The infection does not seem to be in a steady state.",
    "extrapolation": "The result rests on ages that were not sampled.",
    "irregular": "The model needs a negative rate of transmission, which is impossible.",
    "matrices": "There were too few contact matrices to fix the ends of the interval.",
    "misfit": "The model does not match the sera.",
    "ml": "The search for the best-fitting values may have stopped short.",
    "orientation": "The contact matrix may have been read the wrong way round.",
    "outdated": "An earlier version made this result, and a new fit would differ.",
    "overlap": "The titres of immune and susceptible people overlap widely.",
    "pareto": "The ranking of the models is unreliable, as a few sera sway it.",
    "population": "The population's figures may have been misread.",
    "prior": "Part of the result comes from what was assumed beforehand (the prior), and not from the sera.",
    "reading": "A file may have been misread.",
    "repeated": "Some people or rows seem to be counted more than once.",
    "undefined": "The model has no answer for some of the values that the sera allow.",
    "unidentified": "The sera cannot choose between values that give different answers.",
    "units": "The contact matrix may be in the wrong unit.",
    "vaccinated": "The population may have been vaccinated.",
    "waning": "Immunity wanes, but the vaccine was taken to last.",
}
# The particulars of these mean nothing to a committee, and the others forbid the use of the result.
TECHNICAL = ("convergence", "pareto", "ml", "matrices")
GRAVE = ("convergence", "equilibrium", "data")

_CODE = re.compile(
    r"\w=|[a-z]\w*_\w|\w\(|\w\[|\b[A-Z][a-z]+[A-Z]|[α-ωΑ-Ω]|\b(LOO|ML|AIC|ESS|NUTS|elpd|assess|gamma\d|phi)\b|\bq\b|\bPass\b"
)


def without_code(text: str, own_words: Sequence[str] = ()) -> str:
    """The sentences that name no argument, symbol or statistic. The whole text stands in a section that folds away."""

    def is_plain(sentence: str) -> bool:
        for word in sorted(own_words, key=len, reverse=True):
            sentence = re.sub(rf"(?<!\w){re.escape(word)}(?!\w)", "it", sentence)
        return not _CODE.search(sentence)

    return " ".join(filter(is_plain, re.split(r"(?<=\.) (?=[A-Z0-9])", text)))


def plain_lines(lines: Iterable[str], own_words: Sequence[str] = ()) -> list[str]:
    return list(dict.fromkeys(filter(None, (without_code(line, own_words) for line in lines))))


def plain_warnings(cautions: Iterable[str], own_words: Sequence[str]) -> list[tuple[str, str]]:
    """What each warning means and its particulars, the gravest first."""
    coded = sorted(((getattr(x, "code", ""), x) for x in cautions), key=lambda pair: pair[0] not in GRAVE)
    found = [
        (MEANINGS.get(code, "A check failed."), "" if code in TECHNICAL else without_code(text, own_words))
        for code, text in coded
    ]
    return list(dict.fromkeys(found))
