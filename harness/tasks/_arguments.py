"""The command line as people type it, made into one that Hydra parses; and Hydra's errors in plain words."""

import os
import re
from collections.abc import Iterator, Sequence

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from harness._errors import InputError, shown, unknown

_PATH_KEY = re.compile(r"\+*(out|certificate|.*\.(path|state|decisions|previous|\w+_path|\w+_dir))")
_LITERALS = ("null", "true", "false", "inf", "nan")
_TEXT_KEY = re.compile(r"\+*domain\.(prompt|system)")
_GROUPS = ("task", "domain", "planner", "study", "experiment")
_FLAGS_WITH_VALUES = {"--cfg", "-c", "--package", "-p", "--config-dir", "-cd", "--config-name", "-cn"}
_FLAGS_WITH_VALUES |= {"--config-path", "-cp", "--info", "-i", "--experimental-rerun"}
_FLAGS = _FLAGS_WITH_VALUES | {"--help", "-h", "--hydra-help", "--resolve", "--run", "-r", "--multirun", "-m"}
_FLAGS |= {"--shell-completion", "-sc", "--"}


def is_flag(previous: str, argument: str) -> bool:
    """Whether `argument` is one of Hydra's flags, whole or cut short, or the value of one."""
    name = argument.partition("=")[0]
    if name.startswith("-"):
        return name in _FLAGS or (len(name) > 4 and any(flag.startswith(name) for flag in _FLAGS))
    return previous in _FLAGS_WITH_VALUES and "=" not in argument


def prepare(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """The flags, and the overrides with their values quoted where Hydra's grammar needs it."""
    flags: list[str] = []
    overrides: list[str] = []
    sweep = is_sweep(arguments)
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        if is_flag(previous, argument):
            flags.append(argument)
        elif "=" in argument:
            key, value = argument.split("=", 1)
            if key.lstrip("+") in _GROUPS and (
                value.lower() in _LITERALS or not value.lstrip("'\"")[:1].isalpha()
            ):
                raise InputError(
                    f"{key} must be a name, and {shown(value)} is not one. --help lists the choices."
                )
            overrides.append(f"{key}={_value(key, value, sweep)}")
        else:
            overrides.append(argument)
    return flags, overrides


def is_sweep(arguments: Sequence[str]) -> bool:
    return any(
        argument in ("-m", "--multirun") or argument.upper() == "HYDRA.MODE=MULTIRUN"
        for argument in arguments
    )


def parsed_text(override: str) -> str:
    return str(OverridesParser.create().parse_override(override).value()).replace("\\${", "${")


def as_typed(override: str) -> str:
    """An override without the quotes that `prepare` would put back."""
    key, _, value = override.partition("=")
    if value.startswith("'") and _value(key, text := parsed_text(override), False) in (value, text):
        return f"{key}={text}" if parsed_text(f"{key}={_value(key, text, False)}") == text else override
    return override


def choices(override: str) -> list[object]:
    """The values that an override gives its key in a sweep."""
    parsed = OverridesParser.create().parse_override(override)
    values = list(parsed.sweep_iterator()) if parsed.is_choice_sweep() else [parsed.value()]
    return [each.text if isinstance(each, QuotedString) else each for each in values]


def quoted(text: str) -> str:
    return QuotedString(text.replace("${", "\\${"), Quote.single).with_quotes()


def _value(key: str, value: str, sweep: bool) -> str:
    if key.lstrip("+") == "targets" and value.startswith("{"):
        return ",".join(map(quoted, re.split(r"(?<=\}),(?=\{)", value)))
    exists = os.path.exists(os.path.expanduser(value))
    if not exists and (written := _text_or_structure(key, value, sweep)) is not None:
        return written
    if _PATH_KEY.fullmatch(key) or (exists and os.sep in value):
        paths = value.split(",") if sweep and not exists and key != "out" else [value]
        return ",".join(quoted(os.path.expanduser(path)) for path in paths)
    if re.fullmatch(r"[\w.,+\-/]*", value, re.ASCII):
        return value
    return value if _parses(value) else ",".join(map(quoted, value.split(",") if sweep else [value]))


def _text_or_structure(key: str, value: str, sweep: bool) -> str | None:
    """A prompt, a list of names or what is in Hydra's own grammar, as Hydra should get it. None for anything else."""
    if _is_text(key, value):
        # A comma in a sentence has a space after it, and one in JSON is inside braces.
        apart = r",(?!\s)" if _TEXT_KEY.fullmatch(key) else r"(?<=\}),(?=\{)(?![^[]*\])"
        return ",".join(map(quoted, re.split(apart, value) if sweep else [value]))
    if re.fullmatch(r"\[[^][{}'\"]*\]", value):
        # Names stay as typed: Hydra would read the group 1e3 as the number 1000.
        items = [item.strip() for item in value[1:-1].split(",") if item.strip()]
        return f"[{','.join(quoted(item) if key == 'groups' else _value('', item, False) for item in items)}]"
    return value if value in ("", "null") or value[0] in "'\"[{" or "${" in value else None


def _is_text(key: str, value: str) -> bool:
    """Whether a domain's value is a prompt, or only starts like a mapping, as a template or JSON does."""
    if value in ("", "null") or "${" in value:
        return False
    if _TEXT_KEY.fullmatch(key):
        return not (value[0] in "'\"" and _parses(value)) and not value.startswith("~")
    return key.lstrip("+").startswith("domain.") and value[0] == "{" and not _parses(value)


def _parses(value: str) -> bool:
    try:
        OverridesParser.create().parse_override(f"key={value}")
    except HydraException:
        return False
    return True


def explain(error: InputError | HydraException | OmegaConfBaseException) -> str:
    """One line for bad input, or for a config that could not be composed."""
    if isinstance(error, InputError):
        return " ".join(str(error).splitlines())
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        if group == "hydra/launcher" and name.startswith(("joblib", "submitit_")):
            return 'This needs the launchers. In the checkout, run: pip install -e ".[launchers]"'
        if error.options is not None:
            return str(unknown(group, name, error.options))
    first = str(error).strip().splitlines()[0].rstrip(".")
    for cause in _causes(error):
        if isinstance(cause, ConfigAttributeError | ConfigKeyError) and cause.parent_node is not None:
            prefix = str(cause.full_key).rpartition(".")[0]
            keys = [f"{prefix}.{key}".lstrip(".") for key in cause.parent_node if key != "hydra"]
            if not keys and prefix in ("domain", "study", "task"):
                return f"There is no key {cause.full_key} here. Choose a {prefix} that has it, with {prefix}=NAME."
            return str(unknown("key", cause.full_key, keys))
        if isinstance(cause, OmegaConfBaseException) and cause.full_key:
            reason = str(cause).splitlines()[0].rstrip(".")
            return f"{cause.full_key} has a bad value. {reason}. --help describes the keys."
    if "Ambiguous value" in first:
        return f"{first}. To try each value, add -m. For a list, write key=[a,b]; for text, key=\"'a,b'\"."
    if match := re.search(r"(domain|study)\.\w+", first):
        return f"{first}. Choose the {match[1]} first, with {match[1]}=NAME."
    return (
        f"{first}. Quote text with unusual characters twice, as in key=\"'a=b, c'\"; --help lists the keys."
    )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__
