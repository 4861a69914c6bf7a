"""The manual's examples print what it shows, and its reference is current."""

import json
import re
import shlex
import tomllib

import numpy as np
import pytest
from examples import BLOCK, commands_in, run_examples, shows
from helpers import ROOT, public_members
from jsonschema import Draft202012Validator
from pages import DOCS, GENERATED, PAGES, regenerated
from paper_figures import fingerprint
from pictures import IMAGES, pictures_in
from table_columns import columns_by_table
from update import REFERENCE, SCHEMA

import gpuoncho
from gpuoncho.scenario.shipped import shipped_scenarios

README = ROOT / "README.md"
UPDATE = "run python docs/tools/update.py"


def text(page):
    return (DOCS / page).read_text(encoding="utf-8")


def each_of(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: "-".join(page.parts[-2:]))


def commands_run_by(page):
    blocks = (each for each in BLOCK.finditer(text(page)) if (each["language"], each["role"]) == ("sh", ""))
    return {command for each in blocks for command in commands_in(each["code"])}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::gpuoncho.InputWarning")
@each_of([page for page in PAGES if commands_run_by(page) or "```python\n" in text(page)])
def test_examples_print_what_the_page_shows(page):
    found = run_examples(text(page))
    assert found.page == text(page), f"{UPDATE} {page}"
    assert found.warnings == []
    assert [name for name, source in pictures_in(found.page).items() if source is None] == []
    if page.name == "python.md":
        check_the_claims_of_the_python_guide(**found.names)


def check_the_claims_of_the_python_guide(posterior, truth, low, high, village, results, **others):
    lower, upper = posterior.quantile([0.025, 0.975]).to_numpy()
    assert ((lower < truth) & (truth < upper)).all()
    assert (upper - lower < 0.5 * np.subtract(high, low)).all(), "the data have narrowed the prior"
    rule = {"drug": "doxycycline", "rounds": 10, "coverage_of_eligible": 1, "min_age_years": 20}
    by_keys = {"participation.never_treated": 0, "treatment": [rule | {"above_mf_per_snip": 20}]}
    assert results.to_pandas().equals(gpuoncho.run(village, overrides=by_keys).to_pandas())


def test_commands_that_are_only_shown_have_real_options(cli):
    blocks = (each for page in PAGES for each in BLOCK.finditer(text(page)) if each["role"] in ("skip", "slurm"))
    shown = [command for each in blocks if each["language"] == "sh" for command in commands_in(each["code"])]
    assert len(shown) > 15
    assert [command for command in shown if cli(*shlex.split(command), "--help").exit_code] == []
    assert cli("run", "--no-such-option", "--help").exit_code == 2


def test_the_readmes_commands_are_run_by_the_manual():
    assert set() < commands_run_by(README) <= set().union(*map(commands_run_by, PAGES))


@pytest.mark.parametrize(
    ("shown", "is_shown"),
    [("b\n", True), ("a\n...\nd\n", True), ("a\nc\n", False), ("c\n...\na\n", False), ("", False), ("ab\n", False)],
)
def test_only_three_dots_stand_for_lines_between(shown, is_shown):
    assert shows(shown, "a\nb\nc\nd\n") == is_shown


@each_of([README, *PAGES])
def test_links_lead_somewhere(page):
    def headings(other):
        titles = re.findall(r"^#+ (.*)", BLOCK.sub("", text(other)), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    for name, anchor in re.findall(r'(?:\]\(|src="|href=")(?!http)([^)#"]*)#?([^)"]*)', BLOCK.sub("", text(page))):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in headings(target)


def test_every_page_is_in_the_contents_and_every_picture_in_a_page():
    assert {DOCS / name for name in re.findall(r"\]\((.+?\.md)\)", text("index.md"))} == set(PAGES) - {
        DOCS / "index.md"
    }
    shown = {name for page in PAGES for name in re.findall(r"images/([\w.-]+)", text(page))}
    assert {path.name for path in IMAGES.iterdir()} == shown


@each_of([page for page in PAGES if GENERATED.search(text(page))])
def test_generated_text_is_current(page):
    assert {part["name"] for part in GENERATED.finditer(text(page))} <= {*REFERENCE, "papers"}
    assert regenerated(text(page), REFERENCE) == text(page), UPDATE


def test_the_papers_figures_are_those_of_this_code():
    assert fingerprint() in text("appendices/papers.md"), f"{UPDATE} docs/appendices/papers.md"


def test_the_json_schema_is_current_and_agrees_with_the_loader(cli):
    assert text(SCHEMA) == cli("schema").stdout, UPDATE
    schema = json.loads(text(SCHEMA))
    Draft202012Validator.check_schema(schema)
    validator = Draft202012Validator(schema)
    for name, path in shipped_scenarios().items():
        validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))
        validator.validate(gpuoncho.load(name).to_dict())
    wrong = [
        {"run": {"yeers": 1}},
        {"treatment": [{"coverage": 65}]},
        {"arm": [{}]},
        {"treatment": [{"rounds": 1, "until": 2000}]},
    ]
    assert [values for values in wrong if validator.is_valid(values)] == []


def test_every_column_is_described():
    described = set(re.findall(r"`(\w+)`", GENERATED.sub("", text("reference/outputs.md"))))
    columns = {column for each in columns_by_table().values() for column in each}
    stems = {re.sub("(_change)?(_lower|_upper)?$", "", column) for column in columns - described}
    assert {stem for stem in stems - described if not stem.startswith(("mf_class_", "years_with_"))} == set()


def test_every_public_name_is_described():
    page = text("reference/python.md")
    for name in set(gpuoncho.__all__) - {"__version__", "Scenario"}:  # whose members are the keys
        entry = page.split(f"\n### `{name}`\n")[1].split("\n### ")[0]
        assert [each for each in public_members(getattr(gpuoncho, name)) if f"{each}`" not in entry] == [], name
