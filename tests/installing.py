"""Plug-ins that a test installs for itself, without the network or the running environment."""

import os
import subprocess
import sys
import textwrap

from markovrel.registry import loading

UNIT = """
import markovrel as mr

def unit(spares: int = 0):
    '''One unit with cold spares.'''
    model = mr.Model(up=range(spares + 1), down=[spares + 1], parameters={"lam": 0.01})
    for used in range(spares + 1):
        model.add_transition(used, used + 1, rate="lam")
    return model
"""


def offering(*configurations, hook="@mr.hookimpl\ndef markovrel_configurations"):
    """The source of a plug-in. Each configuration is the text of its arguments."""
    items = ", ".join(f"mr.Configuration({arguments})" for arguments in configurations)
    return f"{UNIT}\n{hook}():\n    return [{items}]\n"


def plant(monkeypatch, folder, module, source, entry=None):
    """Lay out a package as an installer would, and start with a new registry."""
    (folder / f"{module}.py").write_text(textwrap.dedent(source))
    info = folder / f"{module}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[markovrel]\n{entry or module} = {module}\n")
    monkeypatch.syspath_prepend(folder)
    sys.modules.pop(module, None)
    monkeypatch.setattr(loading, "registry", loading.Registry())


def pip_install(target, *packages):
    flags = ["--no-deps", "--no-build-isolation", "--no-index", "--no-compile", "--no-cache-dir"]
    python("-m", "pip", "install", *flags, "--target", target, *packages)


def python(*arguments, path=None, cwd=None):
    """The output of a new interpreter, which looks for modules in ``path`` first."""
    environment = os.environ | ({"PYTHONPATH": str(path)} if path else {})
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
