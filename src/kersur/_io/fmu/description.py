"""The variables of a unit, and the XML files that describe it."""

import math
import re
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ..._checks.categories import codes_of
from ..._checks.labels import Labels
from ..._models.base import Model, layout_of
from ..._models.domain import sampled_range
from ..._models.dynamic import DynamicModel, layouts_of, trained_box
from ..._models.surrogate import encoding_of


class Variable(NamedTuple):
    name: str
    causality: str
    unit: str
    start: float = 0.0
    # The range that the model was trained on.
    low: float = -math.inf
    high: float = math.inf
    note: str = ""


def _printable(text: str) -> str:
    """XML has no way to hold most control characters."""
    return "".join(each if each.isprintable() else " " for each in text)


def _columns(causality: str, letter: str, labels: Labels, count: int) -> list[Variable]:
    names = labels.names or [f"{letter}{j}" for j in range(count)]
    pairs = zip(names, labels.units or [""] * count, strict=True)
    return [
        Variable(_printable(name).strip() or letter, causality, _printable(unit))
        for name, unit in pairs
    ]


def variables_of(model: Model | DynamicModel) -> list[Variable]:
    """Return the inputs, the parameters and the outputs. Names that collide get a number."""
    if isinstance(model, DynamicModel):
        (layout, of_parameters), box = layouts_of(model), trained_box(model)[:, model.states :]
        given = _columns("input", "u", layout.inputs, model.d)
        given += _columns("parameter", "p", of_parameters.inputs, model.parameters)
    else:
        layout, box = layout_of(model), np.array(sampled_range(model)[:2])
        given = _columns("input", "x", layout.inputs, model.d)
    for j, (low, high) in enumerate(box.T.tolist()):
        if low <= high:
            given[j] = given[j]._replace(
                start=low / 2 + high / 2,
                low=low,
                high=high,
                note=f"Trained from {low:.6g} to {high:.6g}",
            )
    if isinstance(model, Model):
        for j, (levels, period) in enumerate(zip(*encoding_of(model)[:2], strict=True)):
            if levels:
                listed = (
                    f"{code:g} is {level}"
                    for code, level in zip(codes_of(levels), levels, strict=True)
                )
                given[j] = given[j]._replace(
                    start=float(codes_of(levels)[0]),
                    note=_printable("A category: " + ", ".join(listed)),
                )
            elif period:
                given[j] = given[j]._replace(
                    low=-math.inf, high=math.inf, note=f"Periodic, with the period {period:g}"
                )
    found, taken = given + _columns("output", "y", layout.outputs, model.q), set[str]()
    for k, variable in enumerate(found):
        while variable.name in taken:
            variable = variable._replace(name=f"{variable.name}_{k}")
        found[k] = variable
        taken.add(variable.name)
    return found


def identifier(text: str) -> str:
    return re.sub(r"^(?![A-Za-z])", "model_", re.sub(r"\W", "_", text, flags=re.ASCII))


def _add(parent: Element, tag: str, **attributes: Any) -> Element:
    return SubElement(
        parent, tag, {key: str(value) for key, value in attributes.items() if value != ""}
    )


def _text(root: Element) -> bytes:
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))


def model_description(
    name: str, guid: str, variables: list[Variable], dt: float | None, version: int
) -> bytes:
    token, state = ("guid", "state") if version == 2 else ("instantiationToken", "State")
    root = Element(
        "fmiModelDescription",
        {"fmiVersion": f"{version}.0", "modelName": name, token: guid, "generationTool": "kersur"},
    )
    abilities = {
        "canHandleVariableCommunicationStepSize": "true",
        f"canGetAndSetFMU{state}": "true",
    }
    interface = _add(root, "CoSimulation", modelIdentifier=name, **abilities)
    if version == 2:
        interface.set("canNotUseMemoryManagementFunctions", "true")
        _add(_add(interface, "SourceFiles"), "File", name=f"{name}.c")
    if units := sorted({variable.unit for variable in variables} - {""}):
        definitions = _add(root, "UnitDefinitions")
        for unit in units:
            _add(definitions, "Unit", name=unit)
    _add(root, "DefaultExperiment", startTime=0, stepSize=dt or "")
    listed, time = _add(root, "ModelVariables"), "time"
    while time in {variable.name for variable in variables}:
        time += "_"
    for reference, own in enumerate([Variable(time, "independent", ""), *variables]):
        is_given = own.causality in ("input", "parameter")
        common = {
            "name": own.name,
            "valueReference": reference,
            "causality": own.causality,
            "description": own.note,
        }
        common["variability"] = "tunable" if own.causality == "parameter" else "continuous"
        typed = {"unit": own.unit, "start": repr(own.start) if is_given else ""}
        if version == 2:
            _add(_add(listed, "ScalarVariable", **common), "Real", **typed)
        else:
            _add(listed, "Float64", **common, **typed)
    structure = _add(root, "ModelStructure")
    outputs = [k + 1 for k, variable in enumerate(variables) if variable.causality == "output"]
    for tag in ("Output", "InitialUnknown"):
        parent = _add(structure, f"{tag}s") if version == 2 else structure
        for reference in outputs:
            if version == 2:
                _add(parent, "Unknown", index=reference + 1)
            else:
                _add(parent, tag, valueReference=reference)
    return _text(root)


def build_description(name: str) -> bytes:
    """Return the list of sources, which FMI 3.0 keeps in a file of its own."""
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    sources = _add(
        _add(root, "BuildConfiguration", modelIdentifier=name), "SourceFileSet", language="C99"
    )
    _add(sources, "SourceFile", name=f"{name}.c")
    return _text(root)
