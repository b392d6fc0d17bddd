"""An estimate as a short table for a person, in text and in HTML."""

import html
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..data.sample import FEWEST_EVENTS
from ..inference.misfit import is_of_whole_counts
from ..inference.uncertainty import Uncertainty
from ..kinds.base import Kind
from ..parameters import Parameters
from ..solution import Solution

# Below this p-value the table cautions. A measured laser fit can be 15% off at 0.004.
_REJECTED = 0.01


class Row(NamedTuple):
    name: str
    meaning: str
    value: str
    error: str


class ResultTable(NamedTuple):
    title: str
    parameters: list[Row]
    combinations: list[Row]
    notes: list[str]

    def as_text(self) -> str:
        rows = self.parameters + self.combinations
        name_width = max(len(row.name) for row in self.parameters)
        labels = [f"{row.name:{name_width}}  {row.meaning}".rstrip() for row in rows]
        # A sum over many strips may stick out, but does not push the other rows aside.
        label_width = max(map(len, labels[: len(self.parameters)]))
        value_width = max(len(row.value) for row in rows)
        lines = [
            f"  {label:{label_width}}  {row.value:>{value_width}} {row.error}"
            for label, row in zip(labels, rows, strict=True)
        ]
        if self.combinations:
            lines.insert(len(self.parameters), "Measured combinations")
        return "\n".join([self.title, *lines, *self.notes])

    def as_html(self) -> str:
        def cell(text: str, side: str = "left", span: int = 1, tag: str = "td") -> str:
            return f'<{tag} colspan="{span}" style="text-align:{side}">{html.escape(text)}</{tag}>'

        def numbers(row: Row) -> str:
            return cell(row.value, "right") + cell(row.error)

        rows = [cell(self.title, span=4, tag="th")]
        rows += [cell(row.name) + cell(row.meaning) + numbers(row) for row in self.parameters]
        if self.combinations:
            rows.append(cell("Measured combinations", span=4, tag="th"))
        rows += [cell(row.name, span=2) + numbers(row) for row in self.combinations]
        lines = [f"<tr>{row}</tr>" for row in rows]
        notes = [f"<p>{html.escape(note)}</p>" for note in self.notes]
        return "\n".join(["<table>", *lines, "</table>", *notes])


def summary(
    name: str, solution: Solution, uncertainty: Uncertainty, outliers: tuple[float, float]
) -> ResultTable:
    kind, _, values, _, log_likelihood, pvalue = solution
    sample, coordinates = kind.sample, kind.coordinates
    sides = [_side(position) for position in kind.family.algorithm.positions]
    signals, noises = ([f"{what}, {side}" for side in sides] for what in ("signal", "noise"))
    meanings = Parameters(signals, noises, "centre of the middle strip", "pitch").vector
    errors = uncertainty.of_linear(np.eye(values.size))[0]
    labels = zip(coordinates.names.vector.tolist(), meanings.tolist(), strict=True)
    cells = map(_cells, values, errors, coordinates.free)
    parameters = [Row(*label, *numbers) for label, numbers in zip(labels, cells, strict=True)]
    if outliers[1]:
        parameters.append(Row("outliers", "share of the events", *_cells(*outliers)))
    combinations = [
        Row(formula, "", *_cells(value, error))
        for formula, value, error in _combinations(kind, uncertainty, Parameters.of(errors))
    ]
    title = f"{name} fitted to {sample.weights.sum():,.0f} centroids"
    title += f" in {sample.weights.size} bins" * sample.is_histogram
    title += " (the effective number, with weights)" * (sample.squares is not None)
    test = "no p-value (nothing is left to test)" if math.isnan(pvalue) else f"p-value {pvalue:.2g}"
    notes = [f"{test}, log-likelihood {log_likelihood:.1f}"]
    if kind.penalised.likelihood.selection.is_cut:
        low, high = sample.limits.round(8 - int(np.log10(Parameters.of(values).scale))) + 0.0
        dropped = f" Dropped outside it: {sample.dropped:,.0f}." * bool(sample.dropped)
        notes.insert(0, f"The range is {low:.6g} to {high:.6g}.{dropped}")
    if coordinates.is_free.signals.all() and not coordinates.unit_is_free:
        notes.append("The signals' scale comes from the peaks' widths: any other blur lowers it.")
    if pvalue < _REJECTED:
        notes.append(
            "The p-value speaks against this distribution. If it is wrong, the errors do not hold."
        )
        if is_of_whole_counts(kind):
            notes.append("Many centroids are equal. Add uniform noise of ±0.5 to whole counts.")
    return ResultTable(title, parameters, combinations, [*notes, *_caveats(solution, uncertainty)])


def _side(position: int) -> str:
    side = "right" if position > 0 else "left"
    names = {0: "middle", 1: side, 2: f"2nd {side}", 3: f"3rd {side}"}
    return names.get(abs(position), f"{abs(position)}th {side}")


def _cells(value: float, error: float, is_free: bool = True) -> tuple[str, str]:
    """A value and its error, both rounded to two digits of the error."""
    if math.isinf(error):
        return "", "undetermined"
    if not error > 0:
        return f"{value:.6g}", "fixed"
    last_digit = int(f"{error:.1e}".partition("e")[2]) - 1
    leading = int(f"{max(abs(value), error):e}".partition("e")[2])
    power = 0 if -6 < leading < 6 else leading
    first, second = (
        f"{round(number / 10.0**power, power - last_digit) + 0.0:.{max(power - last_digit, 0)}f}"
        + (f"e{power}" if power else "")
        for number in (value, error)
    )
    return first, f"± {second}" if is_free else f"± {second}, fixed"


def _combinations(
    kind: Kind, uncertainty: Uncertainty, errors: Parameters
) -> Iterator[tuple[str, float, float]]:
    """Yield what is measured of the undetermined signals: sums that the algorithm itself forms."""
    names, values = kind.coordinates.names.signals.tolist(), Parameters.of(uncertainty.values)
    unknown, positions = np.isinf(errors.signals), np.array(kind.family.algorithm.positions)
    windows = kind.windows(values)
    # Peaks that overlap show only the mean of their windows.
    windows = np.vstack([windows, windows.mean(axis=0)])
    sums = np.vstack([(window, window * positions) for window in windows])
    known = np.eye(positions.size)[~unknown]
    for weights in np.vstack([sums * unknown, sums]):
        if np.linalg.matrix_rank(np.vstack([known, weights])) > len(known):
            error = uncertainty.of_linear(Parameters(weights, 0, 0, 0).vector[:, None])[0]
            if np.isfinite(error):
                known = np.vstack([known, weights])
                yield _formula(weights, names), values.signals @ weights, error.item()
    # Without a unit no sum is measured, but the place of each peak is.
    for window in windows[:-1] if kind.coordinates.unit_is_free else ():
        moment = window * positions
        value, error = uncertainty.of_function(partial(_ratio, moment, window))
        if 0 < error < np.inf:
            above, below = _formula(moment, names), _formula(window, names)
            above = f"({above})" if np.count_nonzero(moment) > 1 else above
            yield f"{above} / ({below})", value.item(), error.item()


def _ratio(above: Floats, below: Floats, parameters: Floats) -> Floats:
    signals = Parameters.of(parameters).signals
    return np.asarray(above @ signals / (below @ signals))


def _formula(weights: Floats, names: list[str]) -> str:
    """Such as "a1 - a3 + 2 a4"."""
    terms = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):.3g} '}{name}"
        for weight, name in zip(weights, names, strict=True)
        if weight
    ]
    text = " ".join(terms)
    return text[2:] if text[0] == "+" else f"-{text[2:]}"


def _caveats(solution: Solution, uncertainty: Uncertainty) -> Iterator[str]:
    kind, optima, coordinates = solution.kind, solution.optima, solution.kind.coordinates
    errors = Parameters.of(uncertainty.of_linear(np.eye(coordinates.free.size))[0])
    if kind.sample.weights.sum() < FEWEST_EVENTS:
        yield f"Fewer than {FEWEST_EVENTS} centroids determine nothing."
    if not optima.has_converged:
        yield "The search did not converge."
    if np.isinf(errors.loc + errors.scale):
        yield "`loc` and `scale` are only guesses. To fix them, give `floc` and `fscale`."
    if coordinates.unit_is_free:
        yield "Nothing sets the unit of charge. Fix the noises to measure the signals."
    elif (widening := uncertainty.secondary_optimum()) is not None:
        values = coordinates.describe(widening)
        yield f"The errors allow for another solution that fits about as well: {values}."
    if (other := optima.look_alike) is not None:
        values = coordinates.describe(coordinates.vector(optima.points[other]))
        if not optima.is_implausible[other]:
            yield f"A solution without {kind.flaw} fits less well: {values}."
        else:
            yield f"Another solution fits about as well, but needs {kind.flaw}: {values}."
