"""Compares the output that a page shows with what its commands printed.

Words must be the same. Numbers need only be close, since another processor draws other samples.
"""

import re

_NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
_TOKEN = re.compile(rf"(?<![\w.])(?P<number>{_NUMBER})|\w+|[^\s─]")
_DURATION = re.compile(rf"{_NUMBER} (?:ms|s|seconds?|minutes?)\b")
_WORK_HEADING = re.compile(r" +(?:cost +)?secs *$")
_SHARE = 0.05


def _lines(text):
    """Each line with its tokens, less rules, durations, and the columns of cost and seconds."""
    end = None
    for line in text.splitlines():
        if heading := _WORK_HEADING.search(line):
            end = heading.start()
        elif not line.strip():
            end = None
        kept = _DURATION.sub("", line[:end])
        tokens = [float(t[0].replace(",", "")) if t["number"] else t[0] for t in _TOKEN.finditer(kept)]
        if tokens and line.strip() != "...":
            yield line, tokens


def _widest_interval(line):
    ends = re.findall(rf"\[ *({_NUMBER}), +({_NUMBER})\]", line)
    ends += [(f"-{half}", half) for half in re.findall(rf"± *({_NUMBER})", line)]
    return max((float(b.replace(",", "")) - float(a.replace(",", "")) for a, b in ends), default=0)


def _same(shown, printed, slack):
    if isinstance(shown, float) and isinstance(printed, float):
        return abs(shown - printed) <= max(_SHARE * abs(shown), slack)
    return shown == printed


def first_line_not_printed(shown, printed):
    """None if all the lines shown were printed, in order. Other lines may come between them."""
    remaining = (tokens for _, tokens in _lines(printed))
    for line, tokens in _lines(shown):
        slack = 1.5 * _widest_interval(line)
        alike = (other for other in remaining if len(other) == len(tokens))
        if not any(all(_same(a, b, slack) for a, b in zip(tokens, other, strict=True)) for other in alike):
            return line
    return None
