"""A sensor's file: one JSON object with a format version. `_content` lists its keys.

Lengths are in pitches, but for `pitch` and `origin`. What is not known is null. A sensor with
slopes adds each range's mean slope, the least and the greatest slope, and an object for each range.
Version 1 had no slopes, gains, noise factor or width spread, and perhaps no threshold. Its only
correction was `outline_weight`, the weight of the term `misfit_outline`.
"""

import json
import os
import secrets
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._conversion import as_float, as_number
from .model.by_slope import BySlope
from .model.correction import SIGMAS, TERMS, Correction
from .model.fluctuations import IDEAL, ChargeModel
from .model.spectrum import KNOTS, Spectrum, quantiles_of
from .model.state import MOST_CHANNELS, MOST_STRAGGLING, SensorState, checked
from .model.straggling import Straggling
from .response import Response, profile_of

FORMAT, VERSION = "cogstats.Sensor", 2
_MAX_BYTES = 2**27  # the widest response takes 6 MB, and there can be one for each slope
_MOST_WIDTHS = 32  # of a straggling. A calibration has 7, and each takes memory for every hit.


def _content(state: SensorState) -> dict[str, Any]:
    profile, spectrum, logits, noise_factor, width_spread = state.model
    straggling, correction = state.straggling, state.correction
    return {
        "pitch": state.pitch,
        "origin": state.origin,
        "noise": state.noise,
        "suppressed_below": state.suppressed_below,
        "saturated_at": state.saturated_at,
        "threshold": state.threshold,  # the least seed of the calibration, in sigmas
        "straggling_widths": straggling and straggling.widths,
        "straggling_logits": straggling and straggling.logits,
        "correction_weights": dict(zip(TERMS, correction.weights.tolist(), strict=True)),
        "correction_shift": correction.shift,
        "correction_log_factors": correction.log_factors,  # at the errors `SIGMAS`
        "noise_factor": noise_factor,  # the real noise over the stated one
        "width_spread": width_spread,
        "gains": state.gains,  # for each channel from 0
        "fluctuation_logits": logits,  # of the classes' weights, at seven charges
        "charge_quantiles": spectrum.quantiles,  # at 385 levels, even in logit from -12 to 12
        "response_offsets": profile.offsets,
        "response_shares": profile.shares,
    }


def write(state: SensorState, knots: BySlope | None, path: Path) -> None:
    """Replace the file in one step, so that a failure leaves the old one whole."""
    content = {"format": FORMAT, "version": VERSION} | _content(state)
    if knots:
        # The gains are the same for all slopes, and can be many.
        sensors = [_content(own._replace(gains=None)) for own in knots.states]
        content |= {
            "slopes": knots.slopes,
            "slope_limits": knots.limits,
            "sensors_at_slopes": sensors,
        }
    lines = (f'"{key}": {json.dumps(v, default=np.ndarray.tolist)}' for key, v in content.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    target = path.resolve()  # a link stays a link
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def read(path: Path) -> tuple[SensorState, BySlope | None]:
    with path.open("rb") as file:
        raw = file.read(_MAX_BYTES + 1)
    if len(raw) > _MAX_BYTES:
        raise ValueError(f"{path} is not a Sensor file: it is over {_MAX_BYTES >> 20} MB")
    try:
        content = json.loads(raw)  # it finds the encoding, with or without a byte-order mark
    except (ValueError, RecursionError) as error:
        begins_well = FORMAT.encode() in raw[:200].replace(b"\0", b"")
        cause = "is truncated or damaged" if begins_well else "is not a Sensor file"
        cause = cause if raw.strip() else "is empty"
        raise ValueError(f"{path} {cause}: it is not valid JSON ({error})") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f'{path} is not a Sensor file: it lacks "format": "{FORMAT}"')
    version = content.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than the {VERSION} that this "
            "release reads. Upgrade cogstats"
        )
    try:
        if version not in (1, VERSION):
            raise ValueError(f"its format version is {version!r}")
        state = _state(_from_version_1(content) if version == 1 else content)
        return state, _by_slope(content, state) if "sensors_at_slopes" in content else None
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """Its only correction was the first term's. The earliest files lack `threshold` too."""
    outline = 0 if content["straggling_widths"] is None else content["outline_weight"]
    if not 0 <= as_number(outline, "outline_weight") <= 1:
        raise ValueError("`outline_weight` has a value that it cannot have")
    return (
        {"threshold": None}
        | content
        | {
            "correction_weights": dict.fromkeys(TERMS, 0) | {TERMS[0]: outline},
            "correction_shift": 0,
            "correction_log_factors": np.zeros(SIGMAS.size),
            "noise_factor": 1,
            "width_spread": 0,
            "gains": None,
        }
    )


def _by_slope(content: dict[str, Any], state: SensorState) -> BySlope:
    slopes, limits = (as_float(content[key], key) for key in ("slopes", "slope_limits"))
    states = tuple(_state(own)._replace(gains=state.gains) for own in content["sensors_at_slopes"])
    if slopes.shape != (len(states),) or not (len(states) > 1 and (np.diff(slopes) > 0).all()):
        raise ValueError(
            "`slopes` must increase, and have one entry for each of `sensors_at_slopes`"
        )
    if limits.shape != (2,) or not (np.isfinite(slopes).all() and limits[0] < limits[1]):
        raise ValueError("`slope_limits` must be two numbers that increase")
    if (
        len(
            {
                (own.straggling is None, getattr(own.straggling, "logits", None) is None)
                for own in states
            }
        )
        > 1
    ):
        raise ValueError("`sensors_at_slopes` must have stragglings of one kind")
    return BySlope(slopes, limits, states)


def _state(content: dict[str, Any]) -> SensorState:
    def array(key: str, shape: tuple[int, ...] | int, least: float, most: float = 1e300) -> Floats:
        """A `shape` that is a number is the greatest length."""
        values = as_float(content[key], key)
        is_a_list = isinstance(shape, int) and values.ndim == 1 and 0 < values.size <= shape
        fits = is_a_list or values.shape == shape
        if not (fits and ((values >= least) & (values <= most)).all()):
            raise ValueError(f"`{key}` has the wrong length, or a value that it cannot have")
        return values

    response = Response(content["response_offsets"], content["response_shares"])
    quantiles = array("charge_quantiles", quantiles_of(1, "charge").shape, 1e-300)
    if (np.diff(quantiles) < 0).any():
        raise ValueError("`charge_quantiles` must increase")
    logits = array("fluctuation_logits", IDEAL.shape, -300, 300)
    straggling = None
    if content["straggling_widths"] is not None:
        measured = content["straggling_logits"] is not None
        widths = array("straggling_widths", _MOST_WIDTHS if measured else (1,), 0, MOST_STRAGGLING)
        shape = KNOTS + 1, widths.size + 1
        by_charge = array("straggling_logits", shape, -300, 300) if measured else None
        straggling = Straggling(widths, by_charge)
    scatter = float(array("noise_factor", (), 1e-9, 1e9)), float(array("width_spread", (), 0, 100))
    model = ChargeModel(profile_of(response), Spectrum(quantiles), logits, *scatter)
    content = content | {"correction_weights": [content["correction_weights"][t] for t in TERMS]}
    correction = Correction(
        array("correction_weights", (len(TERMS),), -100, 100),
        float(array("correction_shift", (), -100, 100)),
        array("correction_log_factors", SIGMAS.shape, -30, 30),
    )
    gains = None if content["gains"] is None else array("gains", MOST_CHANNELS, 1e-9, 1e9)
    keys = "noise", "pitch", "origin", "suppressed_below", "saturated_at", "threshold"
    state = SensorState(model, straggling=straggling, **{key: content[key] for key in keys})
    return checked(state._replace(correction=correction, gains=gains))
