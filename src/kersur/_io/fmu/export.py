"""`export_fmu`."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import zipfile
from importlib import resources
from pathlib import Path
from typing import Literal

import numpy as np

from ..._checks.annotations import PathLike
from ..._checks.exceptions import warn
from ..._checks.options import integer
from ..._models.base import Model
from ..._models.dynamic import MARGIN, DynamicModel
from ..c.export import export_c
from ..c.nodes import number_list
from ..paths import check_path, replacing
from .description import Variable, build_description, identifier, model_description, variables_of


def _binary_path(name: str, version: int) -> str:
    system = {"win32": "windows", "cygwin": "windows"}.get(sys.platform, sys.platform)
    ending = {"windows": "dll", "darwin": "dylib"}.get(system, "so")
    machine = {"amd64": "x86_64", "arm64": "aarch64"}.get(own := platform.machine().lower(), own)
    older = f"{system.replace('windows', 'win')}{64 if sys.maxsize > 2**32 else 32}"
    return f"binaries/{older if version == 2 else f'{machine}-{system}'}/{name}.{ending}"


def _compiled(source: Path) -> bytes | None:
    """It uses no instructions of this processor alone, since the unit may run on another."""
    given = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    choices = [given] if given else [["cc"], ["gcc"], ["clang"], ["cl"]]
    problem = "no C compiler was found. Install one, or name it in the environment variable CC"
    if compiler := next((own for own in choices if shutil.which(own[0])), None):
        options = [
            "-O2",
            "-shared",
            "-fPIC",
            "-fvisibility=hidden",
            source.name,
            "-o",
            "unit.bin",
            "-lm",
        ]
        if Path(compiler[0]).stem == "cl":
            options = ["/O2", "/LD", "/std:c11", source.name, "/Fe:unit.bin"]
        done = subprocess.run(
            [*compiler, *options],
            cwd=source.parent,
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
        if done.returncode == 0 and source.with_name("unit.bin").exists():
            return source.with_name("unit.bin").read_bytes()
        problem = f"the compiler failed: {(done.stderr + done.stdout)[-300:].strip()}"
    warn(f"The FMU has its sources but no binary, since {problem}. Many tools can compile them.")
    return None


def _constants(variables: list[Variable], is_dynamic: bool, guid: str, version: int) -> str:
    causalities = [variable.causality for variable in variables]
    sizes = {
        f"{kind.upper()}S": causalities.count(kind) for kind in ("input", "parameter", "output")
    }
    macros = {"FMI_VERSION": version, "GUID": f'"{guid}"', **sizes} | (
        {"IS_DYNAMIC": 1} if is_dynamic else {}
    )
    given = [(own.start, own.low, own.high) for own in variables if own.causality != "output"]
    starts, low, high = np.reshape(given, (-1, 3)).T
    arrays = {
        "starts": starts,
        "lowest": low - MARGIN * (high - low),
        "highest": high + MARGIN * (high - low),
    }
    lines = [f"#define {name} {value}\n" for name, value in macros.items()]
    lines += [
        f"static const double {name}[] = {{{number_list(own.tolist())}}};\n"
        for name, own in arrays.items()
    ]
    return "\n" + "".join(lines) + "\n"


def export_fmu(model: Model | DynamicModel, path: PathLike, *, version: Literal[2, 3] = 2) -> None:
    """Write a model as a Functional Mock-up Unit for co-simulation, which system simulators read.

    The variables are named after the columns, or else ``x0``, ``y0`` and so on. A dynamic model has
    ``u0`` for its first input and ``p0`` for its first parameter. The unit holds C sources, and a
    binary for this platform from the compiler in ``CC`` or on the path. Without a compiler it has
    only the sources, and there is a warning.

    A dynamic model starts from the steady state for the first inputs. Any communication step works:
    the state moves on whenever the model's `dt` has passed, with the mean of the inputs over that
    time. The outputs at the time k·dt are row k of `simulate`, once the inputs are those of row k.

    Parameters
    ----------
    model : Model or DynamicModel
        With built-in kernels. A category stands as its code, which its description lists.
    path : str or path
        The file to write. It usually ends in ``.fmu``, and its stem names the model.
    version : {2, 3}
        That of the FMI standard. Most tools read 2.0.

    See Also
    --------
    export_c : The model alone, as C.

    Examples
    --------
    >>> ks.export_fmu(ks.expansion(ks.kernel("gauss"), [0.0], [1.0]), "bell.fmu")
    >>> from zipfile import ZipFile
    >>> ZipFile("bell.fmu").namelist()[:2]
    ['modelDescription.xml', 'sources/bell.c']
    """
    target, number = check_path(path), integer("version", version, 2, 3)
    name, dt = identifier(target.stem), model.dt if isinstance(model, DynamicModel) else None
    with tempfile.TemporaryDirectory() as folder, replacing(target) as file:
        export_c(model, source := Path(folder, "unit.c"), name="model")
        code, variables = source.read_text(encoding="utf-8"), variables_of(model)
        digest = hashlib.sha256(f"{code}{variables}{number}".encode()).digest()
        guid = f"{{{uuid.UUID(bytes=digest[:16])}}}"
        code += _constants(variables, dt is not None, guid, number)
        code += resources.files(__package__).joinpath("unit.c").read_text(encoding="utf-8")
        source.write_text(code, encoding="utf-8")
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(
                "modelDescription.xml", model_description(name, guid, variables, dt, number)
            )
            archive.writestr(f"sources/{name}.c", code)
            if number == 3:
                archive.writestr("sources/buildDescription.xml", build_description(name))
            if binary := _compiled(source):
                archive.writestr(_binary_path(name, number), binary)
