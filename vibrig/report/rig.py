"""The scenario's structure and hardware in words. The table of its keys has the rest."""

import json
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from vibrig.formatting import format_delay, format_unit
from vibrig.report.markup import Html, table
from vibrig.results import layout
from vibrig.results.reading import Result

Keys = dict[str, Any]
MOST_LISTED = 12

PHRASES = {
    "dofs": "at DOF {}",
    "inputs": "at the model's input {}",
    "input": "at the model's input {}",
    "outputs": "from the model's output {}",
    "output": "stretched by its output {}",
    "patches": "piezo patch {}",
    "spans": "strain over {} m",
    "matrix": "placed by a matrix",
    "names": "called {}",
    "unit": "in {}",
    "delay": "a delay of {}",
    "bandwidth_hz": "a bandwidth of {} Hz",
    "dynamics": "the transfer function {}",
    "lowpass_hz": "a low-pass filter at {} Hz",
    "noise": "noise of {} RMS",
    "resolution": "steps of {}",
}
"""The keys that place a channel or shape its signal."""


def described(result: Result) -> Html | None:
    scenario = json.loads(result.heading.scenario or "{}")
    twin = any(finding.code == "twin" for finding in result.findings)
    units = {each["unit"] for each in result[layout.Channels].actuators} if layout.Channels in result else set()
    rows = list(_parts(scenario, twin, units.pop() if len(units) == 1 else "in its command's unit"))
    return table(["part", "is"], rows, kind="words") if rows else None


def _parts(scenario: Keys, twin: bool, command_unit: str) -> Iterator[tuple[str, str]]:
    plant, measured = scenario.get("plant", {}), scenario.get("measurement", {}).get("file")
    if structure := scenario.get("structure"):
        yield "structure", _structure(structure, twin or structure.get("modes", "") == measured)
    differences = [_structure(plant["structure"], False)] if "structure" in plant else []
    for name in ("mass", "damping", "stiffness", "frequency"):
        if (factor := plant.get(f"{name}_scale", 1)) != 1:
            differences.append(f"{name} × {_listed(factor)}")
    if differences:
        yield "true plant", "; ".join(differences)
    for key, element in _groups("plant.element", plant.get("element")):
        yield key, "; ".join([_element(element), *_phrases(element)])
    for key, group in _groups("actuators", scenario.get("actuators")):
        mass = [_proof_mass(group["proof_mass"])] if "proof_mass" in group else []
        limit = group.get("saturation")
        saturation = [f"saturation at ±{_listed(limit)} {format_unit(command_unit)}"] if limit else []
        yield key, "; ".join([*mass, *_phrases(group), *saturation]) or "at the model's inputs"
    for key, group in _groups("sensors", scenario.get("sensors")):
        yield key, _reading(group)
    for _, output in _groups("output", scenario.get("output")):
        yield f"output {output['name']}", _reading(output)


def _groups(name: str, given: Keys | list[Keys] | None) -> list[tuple[str, Keys]]:
    if isinstance(given, list):
        return [(f"{name}[{number}]", group) for number, group in enumerate(given, 1)]
    return [(name, given)] if given else []


def _structure(keys: Keys, twin: bool) -> str:
    if "modes" in keys:
        return f"{'a twin of the measurements' if twin else 'the modes'} in {PurePath(keys['modes']).name}"
    if "state_space" in keys:
        return f"the state-space model in {PurePath(keys['state_space']).name}"
    if "model" in keys:
        patches = [f"a piezo patch over {_listed([patch['span']])} m" for patch in keys.get("patches", ())]
        return "; ".join([f"the built-in {keys['model'].replace('_', ' ')}", *patches])
    return "mass and stiffness matrices" + (f" in {keys['units']}" if "units" in keys else "")


def _element(keys: Keys) -> str:
    units = {"gap": "m", "stiffness": "N/m³" if keys["kind"] == "cubic_spring" else "N/m", "damping": "N·s/m"}
    sizes = [f"{key} {keys[key]:g} {unit}" for key, unit in (units | {"force": "N"}).items() if keys.get(key)]
    side = [f"on the {keys['side']} side only"] if keys.get("side", "both") != "both" else []
    return f"{keys['kind'].replace('_', ' ')}, in the true plant only: {', '.join(sizes + side)}"


def _proof_mass(keys: Keys) -> str:
    words = f"a proof mass of {keys['mass']:g} kg at {keys['frequency_hz']:g} Hz"
    stops = f", with end stops at ±{1e3 * keys['stroke']:g} mm" if "stroke" in keys else ""
    return f"{words} and {100 * keys['damping_ratio']:g} % damping{stops}"


def _reading(keys: Keys) -> str:
    unnamed = "displacement" if keys.keys() & {"dofs", "outputs", "matrix"} else "the full state"
    return "; ".join([*([] if "spans" in keys else [keys.get("quantity", unnamed)]), *_phrases(keys)])


def _phrases(keys: Keys) -> Iterator[str]:
    for key, phrase in PHRASES.items():
        if value := keys.get(key):
            values = value if isinstance(value, list) else [value]
            yield phrase.format(_listed(list(map(format_delay, values)) if key == "delay" else values))


def _listed(values: Any) -> str:
    values = values if isinstance(values, list) else [values]
    more = f" and {len(values) - MOST_LISTED} more" if len(values) > MOST_LISTED else ""
    return ", ".join(map(_value, values[:MOST_LISTED])) + more


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"({_polynomial(value['num'])}) / ({_polynomial(value['den'])})"
    if isinstance(value, list):
        return " to ".join(map(_value, value))
    return f"{value:g}" if isinstance(value, float) else format_unit(str(value))


def _polynomial(coefficients: list[float]) -> str:
    terms, raised = [], str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
    for power, factor in enumerate(reversed(coefficients)):
        variable = ("", "s")[power] if power < 2 else "s" + str(power).translate(raised)
        if factor:
            terms.append(variable if factor == 1 and power else f"{factor:g} {variable}".strip())
    return " + ".join(reversed(terms)).replace("+ -", "− ")
