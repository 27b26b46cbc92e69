"""Write gallery.md and its pictures from the installed configurations."""

from pathlib import Path

import markovrel as mr
from markovrel.api.model import unwrap
from markovrel.cli.sources import Source
from markovrel.render.model_tables import parameter_table, parameters_in_force

DOCS = Path(__file__).parent
PICTURES = DOCS / "pictures" / "gallery"
INTRODUCTION = """\
# Gallery

Each bundled configuration, with its diagram, its parameters and its source.
[Diagrams](diagrams.md) explains the notation. `python docs/make_gallery.py` writes this page.
"""
# A second picture, for the configurations whose structure can be changed: (arguments, stages).
VARIANTS = {
    "standby": ({"spares": 2, "human_error": "general"}, True),
    "k-out-of-n": ({"k": 2, "n": 5, "human_error": "increasing"}, False),
    "majority-voting": ({"n": 7, "policy": "I"}, False),
    "parallel-human-error": ({"n": 3, "coupling": "exact"}, True),
    "parallel-series": ({"m": 4, "lifetime": "rayleigh"}, False),
}
COMPACT = ("bridge", "safety-function")  # in full, these are far wider than a page
# The figures of diagrams.md: each one's example, and its option.
FIGURES = {"cold-standby": "compact", "cooling-by-units": "compact", "power-supply": "blocks"}


def picture(name, file, arguments, stages):
    compact = name in COMPACT
    mr.draw(mr.build(name, **arguments), PICTURES / f"{file}.svg", stages=stages, compact=compact)
    flags = "".join(f" --set {key}={value}" for key, value in arguments.items())
    flags += " --stages" * stages + " --compact" * compact
    command = f"markovrel draw {name}{flags} -o {file}.svg"
    return f"![State diagram of {name}](pictures/gallery/{file}.svg)\n\n`{command}`\n"


def table(header, rows):
    lines = [header, ["---"] * len(header)]
    lines += [[f"`{cell}`".replace("|", r"\|") if cell else "" for cell in row] for row in rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def section(name, configuration):
    yield f"## {name}\n\n{configuration.description}\n\nSource: {configuration.source}\n"
    yield picture(name, name, {}, stages=False)
    if arguments := configuration._arguments.values():
        defaults = Source(name, configuration).arguments_in_force({})
        rows = [[x.name, defaults[x.name], x.choices] for x in arguments]
        yield table(["Argument", "Default", "Takes"], rows)
    model = unwrap(configuration.build())
    parameters = parameter_table(model, parameters_in_force(model))
    header = ["Parameter", "Default", "Defined as"][: len(parameters.columns)]
    yield table(header, parameters.rows)
    if name in VARIANTS:
        yield picture(name, f"{name}-variant", *VARIANTS[name])


def main():
    PICTURES.mkdir(parents=True, exist_ok=True)
    for name, option in FIGURES.items():
        model = mr.load(DOCS / "examples" / f"{name}.toml")
        mr.draw(model, PICTURES / f"{name}-{option}.svg", **{option: True})
    parts = [INTRODUCTION]
    for name, configuration in sorted(mr.configurations().items()):
        if configuration.builder.__module__.startswith("markovrel_plugins."):
            parts += section(name, configuration)
    (DOCS / "gallery.md").write_text("\n".join(parts), encoding="utf-8")


if __name__ == "__main__":
    main()
