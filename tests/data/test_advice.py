"""Whoever follows a message gets the right numbers, or another message."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.data.command import first_advice, followed, run

YEARS = ["year", "år", "Jahr", "année", "año", "vuosi", "rok", "год", "年", "blwyddyn", "mwaka"]
WEEKS = ["week", "veckonummer", "KW", "semaine", "viikko", "tydzień", "неделя", "週", "wythnos", "wiki"]


@pytest.mark.parametrize(
    "flags", ["", "--cases Kum_antal_fall", "--cases Antal_fall_vecka", "--date veckonummer"]
)
def test_two_years_are_not_folded_into_one(flags):
    found = run("year-and-week-swedish", flags)
    assert (found["dates"][-1], found["cases"][-1]) == ("2021-01-24", 5144)


@given(
    st.sampled_from(YEARS),
    st.sampled_from(WEEKS),
    st.permutations(range(3)),
    st.sampled_from([1, 10, 40, 50]),
    st.sampled_from([6, 20, 60, 110]),
    st.sampled_from(["", "--date {week}", "--date {week},{year}", "--date {year},{week}", "--sum-rows"]),
    st.booleans(),
)
def test_a_week_beside_a_year_in_any_language_and_order(year, week, order, first, count, flags, backwards):
    start = datetime.date.fromisocalendar(2020, first, 7)
    days = [start + datetime.timedelta(weeks=k) for k in range(count)]
    rows = [(*day.isocalendar()[:2], 10 * (k + 1)) for k, day in enumerate(days)][:: -1 if backwards else 1]
    table = "|".join(",".join(str(row[k]) for k in order) for row in [(year, week, "cases"), *rows])
    if first + count <= 13 and week in WEEKS[-2:]:
        flags += " --period iso-week"
    found = followed(table, flags.format(year=year, week=week))
    assert found["dates"] == list(map(str, days))
    assert found["cases"] == [10 * (k + 1) for k in range(count)]


def weeks(heading, years):
    rows = [f"{year},{week},5" for year, numbers in years for week in numbers]
    return "|".join([heading, *rows])


@pytest.mark.parametrize(
    ("table", "flags", "cause"),
    [
        (
            weeks("x,week,new_cases", [("a", range(1, 53)), ("a", range(1, 4))]),
            "--sum-rows",
            "cannot be dated",
        ),
        (
            weeks("x,week,new_cases", [(2018, range(1, 5)), (2020, range(1, 5))]),
            "--sum-rows",
            "cannot be dated",
        ),
        (
            weeks("x,week,new_cases", [("2018/19", [1, 2]), ("2019/20", [1, 2])]),
            "--sum-rows",
            "cannot be dated",
        ),
        (weeks("year,week,new_cases", [(2018, [50, 51, 52, 1, 2])]), "", "that of a season"),
        (weeks("mwaka,wiki,new_cases", [(2018, [1, 2]), (2019, [1, 2])]), "--date mwaka", "cannot be dated"),
        ("year,iso_year,week,cases|2020,2020,52,1|2021,2020,53,2", "", "several columns hold years"),
        ("year,month,siku,cases|2020,3,30,1|2020,3,31,2", "--sum-rows", "YEAR,MONTH,DAY"),
        ("month,cases|Sep 2020,1|Okt 2020,2", "", "line 3"),
        ("date,cases|2020-03-01,1|2 mars,2", "", "line 3"),
        ("date,cases|2020-03-01,1|mars 2,2|mars 3,3", "", "2 rows have no date"),
    ],
)
def test_times_that_would_be_misread_are_refused(table, flags, cause):
    assert cause in run(table, flags, status=2)


@pytest.mark.parametrize(
    ("table", "last"),
    [
        ("år,vecka,cases|20,53,1|21,1,2", "2021-01-10"),
        ("año,semana,casos_semana,cases|2021,1,3,3|2021,2,4,7", "2021-01-17"),
        ("år,månad,dag,cases|2021,1,30,3|2021,1,31,7|2021,2,1,8", "2021-02-01"),
        ("year,week,cases|2020.0,53.0,1|2021.0,1.0,2", "2021-01-10"),
        ("birth_year,year,week,cases|1950,2021,1,3|1950,2021,2,7", "2021-01-17"),
    ],
)
def test_other_columns_beside_the_weeks(table, last):
    assert run(table)["dates"][-1] == last


def test_a_round_number_is_no_year():
    assert run("week,beds,cases|1,2000,5|2,2000,7")["days"] == [7, 14]


def test_each_region_may_start_again_from_its_first_week():
    table = weeks("town,week,new_cases", [("A", range(1, 41)), ("B", range(1, 41))])
    assert run(table, "--sum-rows")["cases"][-1] == 400


def test_counts_are_not_taken_for_a_list_of_cases():
    assert "--count-rows" not in run("counts-not-line-list", status=2)
    assert followed("counts-not-line-list")["cases"][-1] == 29
    for region in ("Ash", "'Ash, Northland'"):
        assert followed("counts-not-line-list", f"--region {region}")["cases"][-1] == 10
    assert "'value' holds counts" in run("counts-not-line-list", "--count-rows", status=2)


@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 10, 100]),
    st.sampled_from(["value", "entries", "n", "Meldungen"]),
    st.booleans(),
    st.sampled_from(["", "--region A", "--sum-rows"]),
)
def test_the_advice_on_an_unknown_column_ends_in_its_sum(seed, unit, title, cumulative, flags):
    new = unit * np.random.default_rng(seed).integers(1, 9, (2, 12))
    cells = new.cumsum(axis=1) if cumulative else new
    rows = [f"{day},{name},{cells[k, day]}" for k, name in enumerate("AB") for day in range(12)]
    wanted = new[0] if "--region" in flags else new.sum(axis=0)
    assert followed("|".join([f"day,place,{title}", *rows]), flags)["cases"] == wanted.cumsum().tolist()


RISING_BY_CHANCE = "day,place,value|1,A,1|2,A,2|3,A,6|1,B,12|2,B,7|3,B,1"


@pytest.mark.parametrize(
    ("table", "flags", "cases"),
    [
        (RISING_BY_CHANCE, "--cases value --region A", [1, 3, 9]),
        ("day,value|1,1|2,2|3,1|4,6", "", [1, 3, 4, 10]),
        ("day,town,cases|1,A,9|1,B,50|2,A,10|2,B,60|3,A,10", "--sum-rows", [59, 70, None]),
        ("day,kind,x|1,new cases,5|1,total cases,5|2,new cases,7|2,total cases,12", "--cases x", [5, 12]),
        (
            "day,kind,x|1,daily,5|1,cumulative,5|2,daily,7|2,cumulative,12",
            "--cases x --where kind=daily",
            [5, 12],
        ),
        ("day,id,weight|1,17,70|1,4,82|2,9,64", "--count-rows", [2, 3]),
    ],
)
def test_the_advice_ends_in_the_right_numbers(table, flags, cases):
    assert followed(table, flags)["cases"] == cases


def test_one_group_is_advised_with_the_flags_that_all_need():
    assert "--where place=A --daily" in run(RISING_BY_CHANCE, "--cases value", status=2)


@pytest.mark.parametrize(
    ("table", "flags", "harmful"),
    [
        ("day,cumulative_cases|1,100|2,200|3,5|4,40", "", "--daily"),
        ("day,cases|1,100|2,-99|3,150", "", "--daily"),
        ("day,as_of,cases|1,2021-03-01,5|1,2021-03-02,6|2,2021-03-02,9", "--date day", "--sum-rows"),
        ("day,unit,cases|1,count,50|1,rate,2|2,count,75|2,rate,3", "", "--sum-rows"),
        ("day,kind,x|1,ill,5|1,deaths,1|2,ill,7|2,deaths,2", "--cases x", "kind=deaths"),
        ("year,week,day,cases|2021,1,1,5|2021,1,2,6|2021,2,1,8|2021,2,2,9", "", "--sum-rows"),
        ("day,incidence|1,2.5|2,3.5", "", "--c"),
        ("day,recovered|1,2|2,5", "", "--c"),
    ],
)
def test_no_flag_is_advised_that_would_give_a_wrong_number(table, flags, harmful):
    assert harmful not in run(table, flags, status=2)


def test_a_list_of_cases_with_other_numbers_is_offered_both_ways():
    message = run("date,weight|2021-03-01,70|2021-03-01,82|2021-03-02,64", status=2)
    assert first_advice(message) == "--cases weight"
    assert "only if none does, and each row is one case, pass --count-rows" in message


def test_a_list_of_cases_that_mostly_lacks_dates_is_refused():
    table = "|".join(["id,date,sex", *(f"{k},{'2021-03-01' * (k < 20)},F" for k in range(50))])
    assert "30 rows have no date" in run(table, "--count-rows", status=2)
    assert run(table, "--count-rows --date date")["cases"] == [20]
