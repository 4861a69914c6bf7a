"""The commands about scenario files, which simulate nothing."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gpuoncho
from gpuoncho.cli import options
from gpuoncho.cli.console import say
from gpuoncho.errors import InputError


def scenarios() -> None:
    """List the built-in scenarios.

    Prints each scenario's name and title. Any command that takes a scenario accepts these names, and `init` copies
    one for you to edit.

    \b
    Example:
      gpuoncho scenarios
    """
    titles = gpuoncho.scenarios()
    for name, title in titles.items():
        print(f"{name:<{max(map(len, titles))}}  {title}")


def init(
    name: Annotated[str, Argument(metavar="NAME", help="The name of a built-in scenario or campaign plan.")],
    output: Annotated[
        str | None,
        options.output("FILE", "Write the copy to this TOML file. The default is NAME.toml."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Copy a built-in scenario or campaign plan to edit.

    Writes NAME.toml in the current folder. A plan is copied together with the tables that it reads.

    \b
    Example:
      gpuoncho init ivermectin-annual -o my-village.toml
    """
    from gpuoncho.formats.endings import TOML, check_ending
    from gpuoncho.formats.safe_writing import check_writable, is_stream, writing
    from gpuoncho.scenario.shipped import shipped_plans, shipped_scenarios

    shipped = shipped_scenarios() | shipped_plans()
    if name not in shipped:
        raise InputError(f"{name}: is not a built-in scenario or plan. Choose one of: {', '.join(shipped)}.")
    output = f"{name}.toml" if output is None else output
    check_ending(output, TOML)
    copies, is_plan = {output: shipped[name]}, name in shipped_plans()
    if is_plan and not is_stream(output):
        from gpuoncho.campaigns.plan import files_of

        copies |= {
            str(Path(output).with_name(table)): shipped[name].with_name(table) for table in files_of(shipped[name])
        }
    for copy in copies:
        check_writable(copy, overwrite)
    for copy, original in copies.items():
        with writing(copy, overwrite) as file:
            file.write(original.read_bytes())
    if output != "-":
        say(f"Wrote {', '.join(copies)}. Edit as you wish, then: gpuoncho {'campaign' if is_plan else 'run'} {output}")


def _loaded_for_check(scenario: str, overrides: dict[str, Any]) -> tuple["gpuoncho.Scenario", bool]:
    """And whether it is a forecast's alone, which fits the biting rate that `run` must be given."""
    from gpuoncho.scenario.rules import NoBitingRate

    try:
        return gpuoncho.load(scenario, overrides), False
    except InputError as error:
        if not isinstance(error.__context__, NoBitingRate):
            raise
        return gpuoncho.load(scenario, overrides | {"transmission.annual_biting_rate": 0}), True


def check(
    scenario: options.ScenarioName,
    settings: options.Settings = None,
    resolved: Annotated[
        bool,
        Option(
            "--resolved", help="Print the complete scenario as TOML, with every default and preset value filled in."
        ),
    ] = False,
) -> None:
    """Validate a scenario without simulating it.

    Reports any errors and warnings, or prints a one-line description of a valid scenario. It writes no file.

    \b
    Example:
      gpuoncho check ivermectin-annual --set run.years=20
    """
    from gpuoncho.formats.text_table import show_range
    from gpuoncho.scenario import rules, timeline
    from gpuoncho.scenario.arms import arm_scenarios
    from gpuoncho.scenario.fly_movement import people_in
    from gpuoncho.scenario.presets import note_on_earlier_presets
    from gpuoncho.scenario.schema import to_toml

    loaded, is_for_forecast = _loaded_for_check(scenario, options.overrides(settings))
    if resolved:
        values = loaded.to_dict()
        if is_for_forecast:
            del values["transmission"]["annual_biting_rate"]
        sys.stdout.buffer.write(to_toml(values).encode())
        return
    people = sum(people_in(place, loaded) for place in loaded.village) or loaded.population.people
    controls, rounds = (
        show_range([count(each) for each in arm_scenarios(loaded)], "{:,}".format)
        for count in (lambda each: len(each.vector_control), lambda each: len(timeline.rounds(each)))
    )
    print(
        f"{scenario} is valid: {rules.span(loaded)}, people {people:,}, "
        f"replicates {loaded.run.replicates:,}, surveys {len(timeline.survey_months(loaded)):,}, "
        f"vector control programmes {controls}, treatment rounds {rounds}"
        + (f", villages {len(loaded.village):,}" if loaded.village else "")
        + (f", and arms {len(loaded.arm)}." if loaded.arm else ".")
    )
    if note := note_on_earlier_presets(loaded):
        print(note)
    if is_for_forecast:
        print(
            "It has no biting rate, so it can be used only by `forecast` or a campaign of units. "
            "`run` needs transmission.annual_biting_rate."
        )
    if loaded.transmission.calibrate_to:
        print("Whether any biting rate reaches the calibrate_to target is checked only when the scenario is run.")


def schema() -> None:
    """Print the JSON Schema for scenario files.

    An editor with TOML support can use the schema to check and complete keys. `check` tests more than the schema
    can.

    \b
    Example:
      gpuoncho schema > scenario.schema.json
    """
    from gpuoncho.scenario.json_schema import schema_text

    print(schema_text(), end="")
