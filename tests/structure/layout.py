"""Which layer and module a file is in. Paths here are relative to the top of the source tree."""

import json
from dataclasses import dataclass
from pathlib import Path

LAYERS = ("base", "disk", "store", "cache", "names", "offline")  # lowest first
MODULAR_LAYERS = ("store", "cache")
NOT_LAYERS = ("examples", "include")


def layer_of(path: Path) -> str | None:
    parts = path.parts
    return parts[1] if len(parts) > 2 and parts[0] == "lib" and parts[1] in LAYERS else None


def module_of(path: Path) -> Path | None:
    """The module's folder. The files directly in a modular layer are one more module."""
    if layer_of(path) not in MODULAR_LAYERS:
        return None
    return Path(*path.parent.parts[:3])


def public_header(module: Path) -> Path:
    return module / f"{module.name}.h"


def goes_up(user: Path, used: Path) -> bool:
    lower, upper = layer_of(user), layer_of(used)
    return lower is not None and upper is not None and LAYERS.index(lower) < LAYERS.index(upper)


def relative(root: Path, path: Path) -> Path:
    """A path outside the tree stays absolute, and so is in no layer."""
    root, path = root.resolve(), path.resolve()
    return path.relative_to(root) if path.is_relative_to(root) else path


def c_files(root: Path, folder: str) -> list[Path]:
    return sorted(path.relative_to(root) for path in (root / folder).rglob("*")
                  if path.suffix in (".c", ".h", ".def"))


@dataclass(frozen=True)
class Unit:
    source: Path
    object: Path  # absolute


def compiled_units(root: Path, build: Path) -> list[Unit]:
    """What the build now compiles of the layers. Objects left from earlier builds do not count."""
    entries = json.loads((build / "compile_commands.json").read_text())
    units = [Unit(relative(root, Path(entry["directory"], entry["file"])),
                  Path(entry["directory"], entry["output"])) for entry in entries]
    units = [unit for unit in units if layer_of(unit.source)]
    assert units, f"{build} compiles nothing of {root}/lib"
    return units


def misplaced(root: Path) -> list[str]:
    """Whatever the other checks would pass over, or misread."""
    files = c_files(root, "lib")
    folders = sorted(path.name for path in (root / "lib").iterdir() if path.is_dir())
    modules = sorted({module for path in files if (module := module_of(path))})
    return [
        *(f"lib/{name} is not a known layer" for name in folders
          if name not in LAYERS + NOT_LAYERS),
        *(f"{path} is in no layer" for path in files if path.parent == Path("lib")),
        *(f"{module} lacks its public header, {public_header(module).name}" for module in modules
          if public_header(module) not in files),
    ]
