#!/usr/bin/env python3
"""Writes docs/api.md from the docstrings, and the generated parts of docs/commands.md from the commands' options.

It also writes kaldi_discrim/api/keywords.py, which gives the same options to editors and mypy.

A new public name needs nothing. In commands.md, a generated part is whatever lies between two marker lines:

    <!-- generated: options train criterion -->
    <!-- end -->

The first word picks what goes there:

    usage COMMAND...             the usage line of each command
    options COMMAND [GROUP...]   a table of its options, or of those under these headings of its --help;
                                 the group `general` has the options under no heading, and a hyphen stands for a space
    commands                     a table of all the commands
    presets                      a table of what each preset sets
    taus                         a table of the default recipe's tau for each criterion
"""

import argparse
import inspect
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, get_type_hints

import kaldi_discrim
from kaldi_discrim import api
from kaldi_discrim.cli import COMMANDS
from kaldi_discrim.cli.arguments import OptionHelp, Parser
from kaldi_discrim.criteria import CRITERIA
from kaldi_discrim.options import as_flags, as_sentence, flag, spell
from kaldi_discrim.training.settings import DEFAULT_RECIPE_SHOWN, PRESETS, TrainOptions
from keywords import keywords_module

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"

ALIASES = {"Loss": "Objective"}  # released names, and what the manual calls them

MARKED = re.compile(r"^(<!-- generated: ([^\n]*) -->\n).*?^(<!-- end -->)$", re.MULTILINE | re.DOTALL)
SECTION = re.compile(r"^([A-Z][\w ]+)\n-{3,}\n", re.MULTILINE)

API_HEAD = """\
# API reference

<!-- Written by tools/make_docs.py. Edit the docstrings, not this file. -->

Every public name, with the text that `help` shows. The examples assume `import kaldi_discrim as kd`.
[Python](python.md) shows how the parts work together. [PyTorch](torch.md) describes `kaldi_discrim.torch`; the other
submodules are internal."""


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "|" + "".join(f" {cell} |" if cell else " |" for cell in (cell.replace("|", r"\|") for cell in cells))

    return "\n".join((line(header), "|" + "---|" * len(header), *map(line, rows)))


def with_code_spans(text: str) -> str:
    """Marks up the flags, <arguments> and *_patterns in plain text."""
    return re.sub(r"(?<!`)(--\w[\w-]*|<[\w-]+>|\*_\w+)", r"`\1`", text)


def parser_of(command: str) -> Parser:
    return import_module(f"kaldi_discrim.cli.{command.replace('-', '_')}").parser()


def usage(*commands: str) -> str:
    lines = (parser_of(command).format_usage().removeprefix("usage: ").strip() for command in commands)
    return "\n".join(("```", *lines, "```"))


def meaning(option: OptionHelp) -> str:
    text = with_code_spans(as_sentence(option.help))
    if option.choices:
        text += ". One of " + ", ".join(f"`{choice}`" for choice in option.choices)
    return text


def options(command: str, *groups: str) -> str:
    described = [option for option in parser_of(command).described if option.name != "config"]
    groups = tuple(group.replace("-", " ") for group in groups)
    if unknown := set(groups) - {option.group for option in described}:
        raise SystemExit(f"{command} has no group of options called {', '.join(sorted(unknown))}")
    shown = [option for option in described if not groups or option.group in groups]
    recipe = DEFAULT_RECIPE_SHOWN if command in ("train", "tune", "check") else {}
    has_recipe = any(option.name in recipe for option in shown)
    rows = []
    for option in shown:
        values = [getattr(TrainOptions, option.name, None), recipe.get(option.name)] if has_recipe else [option.default]
        defaults = ["" if value is None else spell(value) for value in values]
        rows.append([f"`{flag(option.name)}`", *defaults, meaning(option)])
    titles = ["Plain default", "Default recipe"] if has_recipe else ["Default"]
    return table(["Option", *titles, "Meaning"], rows)


def commands() -> str:
    return table(("Command", "Use it to"), ((f"`{name}`", as_sentence(text)) for name, text in COMMANDS.items()))


def presets() -> str:
    return table(("Preset", "Sets"), ((f"`{name}`", f"`{as_flags(values)}`") for name, values in PRESETS.items()))


def taus() -> str:
    return table(("Criterion", "`--tau`"), ((f"`{name}`", spell(each.tau)) for name, each in CRITERIA.items()))


PARTS: dict[str, Callable[..., str]] = {part.__name__: part for part in (usage, options, commands, presets, taus)}


def fill_markers(page: str) -> str:
    def fill(match: re.Match[str]) -> str:
        kind, *arguments = match[2].split()
        if kind not in PARTS or "<!-- generated:" in match[0][len(match[1]) :]:
            raise SystemExit(f"{match[1].strip()} must start with one of {', '.join(PARTS)}, and have an <!-- end -->")
        return f"{match[1]}{PARTS[kind](*arguments)}\n{match[3]}"

    return MARKED.sub(fill, page)


def members(cls: type) -> Iterator[tuple[str, Any]]:
    """The public methods and properties that the class itself defines. A property is given as its getter."""
    for name, member in vars(cls).items():
        if name.startswith("_") and name != "__call__":
            continue
        if isinstance(member, property):
            yield name, member.fget
        elif isinstance(member, cached_property):
            yield name, member.func
        elif inspect.isroutine(member):
            yield name, getattr(cls, name)


def public_objects() -> dict[str, Any]:
    """Those in `__all__`, and then the other classes of ours that their functions and methods return."""
    found = {name: getattr(api, name) for name in api.__all__ if name not in ALIASES}
    for value in list(found.values()):
        functions = [member for _, member in members(value)] if inspect.isclass(value) else [value]
        for function in functions:
            result = get_type_hints(function).get("return")
            if inspect.isclass(result) and result.__module__.startswith(kaldi_discrim.__name__):
                found.setdefault(result.__name__, result)
    return found


def signature(function: Any) -> str:
    """Without annotations, since the docstring gives the types."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def markdown(name: str, documented: Any) -> str:
    """From a docstring in NumPy's layout."""
    if not documented.__doc__ or documented.__doc__.startswith(f"{name}("):  # a dataclass makes up such a one
        raise SystemExit(f"{name} is public, and needs a docstring")
    summary, *sections = SECTION.split(inspect.cleandoc(documented.__doc__))
    parts = [summary.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body.strip()}\n```")
        elif title in ("Notes", "References"):
            parts += [f"**{title}**", body.strip()]
        else:
            parts += [f"**{title}**", "\n".join(map(list_item, re.split(r"\n(?=\S)", body.strip())))]
    return "\n\n".join(parts)


def list_item(entry: str) -> str:
    head, _, description = entry.partition("\n")
    name, _, kind = head.partition(" : ")
    label = f"`{name}` ({kind})" if kind else f"`{name}`"
    return f"- {label}: {with_code_spans(' '.join(description.split()))}" if description else f"- {label}"


def is_called(value: Any) -> bool:
    """Errors and the results of commands have names so that they can be caught or annotated, not made."""
    return not (
        inspect.isclass(value) and (issubclass(value, Exception) or str(value.__doc__).startswith("The result of"))
    )


def api_page() -> str:
    objects = dict(sorted(public_objects().items()))
    rows = ((f"[`{name}`](#{name.lower()})", markdown(name, value).splitlines()[0]) for name, value in objects.items())
    parts = [API_HEAD, table(("Name", "Summary"), rows)]
    for name, value in objects.items():
        parts.append(f"## {name}")
        if name in api.__all__ and is_called(value):
            parts.append(f"`kd.{name}{signature(value)}`")
        parts.append(markdown(name, value))
        parts += [f"`kd.{alias}` is another name for it." for alias, meant in ALIASES.items() if meant == name]
        if inspect.isclass(value):
            parts += member_sections(name, value)
    return "\n\n".join(parts) + "\n"


def member_sections(public_name: str, cls: type) -> list[str]:
    properties, methods = [], []
    for name, member in members(cls):
        title = f"{public_name}.{name}"
        if isinstance(vars(cls)[name], property | cached_property):
            properties.append(f"- `{name}`: {' '.join(markdown(title, member).split())}")
        elif member.__name__ != name:
            methods.append(f"`{name}` is another name for `{member.__name__}`.")
        else:
            methods += [f"### `{title}{signature(member)}`", markdown(title, member)]
    return ["**Properties**", "\n".join(properties), *methods] if properties else methods


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if a page is out of date")
    check = parser.parse_args().check
    manual = DOCS / "commands.md"
    pages = {
        DOCS / "api.md": api_page(),
        manual: fill_markers(manual.read_text("utf-8")),
        ROOT / "kaldi_discrim/api/keywords.py": keywords_module(),
    }
    stale = [path for path, text in pages.items() if not path.exists() or path.read_text("utf-8") != text]
    if check and stale:
        sys.exit(f"Out of date: {', '.join(path.name for path in stale)}. Run: python tools/make_docs.py")
    for path in stale:
        path.write_text(pages[path], "utf-8")
        print(f"Wrote {path.relative_to(ROOT)}.")


if __name__ == "__main__":
    main()
