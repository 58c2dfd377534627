"""The portable vector code, as other compilers and processors get it."""

import shutil
import subprocess

import pytest
from helpers import ROOT

SIMD = ROOT / "src" / "kersur" / "_core" / "simd"


@pytest.mark.parametrize(
    ("compiler", "emulator"),
    [
        (["cc", "-std=c99", "-pedantic", "-DKS_PLAIN_C"], []),
        (["clang"], []),
        (["aarch64-linux-gnu-gcc", "-static"], ["qemu-aarch64"]),
    ],
    ids=["no extensions", "clang", "arm"],
)
@pytest.mark.exhaustive
def test_primitives(compiler, emulator, tmp_path):
    for tool in [compiler[0], *emulator]:
        if not shutil.which(tool):
            pytest.skip(f"needs {tool}")
    sources = [
        ROOT / "tests" / "core" / "check_primitives.c",
        SIMD / "primitives.c",
        SIMD / "dispatch.c",
    ]
    flags = ["-O2", "-ffp-contract=off", "-Wall", f"-I{SIMD}"]
    subprocess.run([*compiler, *flags, *sources, "-lm", "-o", tmp_path / "check"], check=True)
    result = subprocess.run(
        [*emulator, tmp_path / "check"], capture_output=True, text=True, check=False
    )
    assert result.stdout.endswith(" 0 wrong\n"), result.stdout
