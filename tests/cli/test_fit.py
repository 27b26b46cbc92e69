"""``markovrel fit`` on logs as people keep them."""

import datetime
import json

import openpyxl
import pytest

# Each log holds failures at 240 h and 480 h, and a suspension at 720 h, unless it says otherwise.
LOGS = {
    "plain": "hours,status\n240,failed\n480,failed\n720,running\n",
    "letters": "Time\tF/S\n240\tF\n480\tF\n720\tS\n",
    "censored flag": "age,censored\n240,0\n480,0\n720,1\n",
    "failed flag": "Unit no;Life (h);Failed?\n1;240;yes\n2;480;Yes\n3;720;no\n",
    "crosses": "hours,failed\n240,x\n480,x\n720,\n",
    "marks": "240\n480\n>720\n",
    "no header": "240,F\n480,F\n720,S\n",
    "one column with commas": "Laufzeit\n239,5\n480,5\n720+\n",
    "negation": "hours,remark,state\n240,,broke down\n480,noisy,seal failed\n720,,not failed\n",
    "titles and a total": "Pumpen, Werk 2;;\nStand;31.12.2024;\n\nNr;Betriebsstunden;Zustand\n"
    "1;239,5;ausgefallen\n2;480,5;Ausfall\n3;720;läuft noch\n"
    "Summe;1440;\nerstellt von der Wartung;;\n",
    "units in cells": "life,status\n10 days,failed\n480 h,failed\n30 d,ok\n|--time-unit h",
    "row of units": "id,age,status\n,days,\na,10,F\nb,20,F\nc,30,S\n|--time-unit h",
    "two columns": "failures,suspensions\n240,720\n480,\n",
    "repair times beside": "run time,repair time,event\n240,3,1\n480,5,1\n720,,0\n",
    "hours beside dates": "installed,removed,operating hours,status\n2020-01-01,2021-01-01,240,F\n"
    "2020-01-01,2022-01-01,480,F\n2020-01-01,,720,S\n",
    "meter at each end": "start hours,end hours,status\n100,340,F\n340,820,F\n0,720,S\n",
    "dates": "Installed,Removed,Reason\n1/3/2024,11/3/2024,failure\n1/3/2024,21/3/2024,failure\n"
    "1/3/2024,31/3/2024,preventive\n",
    "dotted dates": "Einbau;Ausbau;Befund\n01.03.2024;11.03.2024;defekt\n"
    "01.03.2024;21.03.2024;defekt\n01.03.2024;31.03.2024;intakt\n",
    "date numbers": "start date,end date,event\n45000,45010,1\n45000,45020,1\n45000,45030,0\n",
    "thousands": "Stunden;Status\n99,5;F\n100,5;F\n1.240;S\n",
    "stated thousands": "Stunden;Status\n100;F\n100;F\n1.240;S\n|--thousands .",
    "foreign words": "saat;durum\n240;arıza\n480;arıza\n720;sağlam\n|--failed arıza",
    "open ends": "Start date,Failure date\n3/1/2024,3/11/2024\n3/1/2024,3/21/2024\n3/1/2024,\n"
    "|--until 2024-03-31",
    "month names": "in service,failed on,removed on\n1 Mar 2024,11 Mar 2024,12 Mar 2024\n"
    "1-Mar-24,21-Mar-24,\nMarch 1 2024,,31 March 2024\n",
    "events": "Pump,Date,Event\nA,2024-03-01,installed\nB,2024-03-11,installed\n"
    "A,2024-03-11,failed\nA,2024-03-31,failed\nB,2024-04-10,still running\n",
    "meter": "Machine,Hour meter,Event\nA,240,failure\nA,720,failure\n|--until 1440",
    "own words": "hours,why\n240,seal\n480,bearing\n720,overhaul\n|--suspended overhaul",
}


def fits(run, path, *flags):
    outcome = run("fit", str(path), "--format", "json", *flags)
    assert outcome.status == 0, outcome.err
    return {row["family"]: row for row in json.loads(outcome.out)["results"]}


def written(tmp_path, log):
    text, _, flags = log.partition("|")
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    return tmp_path / "log.csv", *flags.split()


@pytest.mark.parametrize("kind", LOGS)
def test_a_log_is_read_as_it_was_meant(run, tmp_path, kind):
    found = fits(run, *written(tmp_path, LOGS[kind]), "--family", "exponential")["exponential"]
    assert (found["failures"], found["suspensions"]) == (2, 1)
    assert found["mean"] == pytest.approx(720)


def test_a_column_that_may_be_a_status_is_not_passed_over_in_silence(run, tmp_path):
    (log,) = written(tmp_path, "saat;durum\n240;arıza\n480;arıza\n720;sağlam\n")
    assert "warning: every row is taken as a failure; if 'durum'" in run("fit", str(log)).err


def test_a_row_may_stand_for_many_units(run, tmp_path):
    log = written(tmp_path, "quantity,hours,status\n2,100,F\n1,400,F\n6,500,S\n")
    assert fits(run, *log, "--family", "exponential")["exponential"]["mean"] == pytest.approx(1200)


def test_a_workbook_has_its_dates_in_cells(run, tmp_path):
    book, day = openpyxl.Workbook(), datetime.date
    book.active.append(["Fans"])
    book.active.append(["Fitted", "Taken out", "Status"])
    for end, status in [(11, "failed"), (21, "failed"), (31, "removed")]:
        book.active.append([day(2024, 3, 1), day(2024, 3, end), status])
    book.save(tmp_path / "log.xlsx")
    found = fits(run, tmp_path / "log.xlsx", "--time-unit", "day", "--family", "exponential")
    assert found["exponential"]["mean"] == pytest.approx(30)


@pytest.mark.parametrize(
    "log, words",
    [
        ("hours,status\n240,failed\n480,replaced\n", "say what 'replaced' means"),
        ("hours,status\n240,F\n4B0,F\n", "row 3: '4B0'"),
        ("hours,status\n240,F\n,F\n", "row 3: there is nothing under 'hours'"),
        ("hours,cycles\n240,3\n480,5\n", "name the column"),
        ("hours;status\n1.240;F\n480;F\n", "is ambiguous"),
        ("start,end\n1/2/2024,3/4/2024\n", "--day-first or --month-first"),
        ("start,end\n2024-02-01,2024-01-01\n", "ends before it begins"),
        ("start,end\n2024-02-01,2024-03-01\n2024-02-01,\n", "--until"),
        ("hours,status\n240,S\n", "no failure"),
        ("unit,hours\n" + "".join(f"A,{n}00\n" for n in range(1, 9)), "--cumulative"),
        ("installed,removed\n45000,45010\n", "date numbers"),
        ("nothing here\n", "no column of ages"),
    ],
)
def test_a_doubtful_log_is_refused_with_the_cause(run, tmp_path, log, words):
    outcome = run("fit", str(written(tmp_path, log)[0]))
    assert outcome.status == 2
    assert words in outcome.err


def test_the_best_family_is_spelt_for_a_model_and_plotted(run, tmp_path):
    from scipy import stats

    ages = stats.weibull_min(0.6, scale=1000).ppf([(i + 0.5) / 200 for i in range(200)])
    (log,) = written(tmp_path, "hours\n" + "\n".join(f"{age:.4f}" for age in ages))
    outcome = run("fit", str(log), "--plot", str(tmp_path / "fit.svg"))
    line = outcome.out.splitlines()[-1]
    assert line.startswith('life = "weibull(shape=0.60')
    assert "Age (h)" in (tmp_path / "fit.svg").read_text()
    (tmp_path / "unit.toml").write_text(f'structure = "A"\n[units.A]\n{line}\n')
    solved = run("solve", str(tmp_path / "unit.toml"), "-m", "mttf", "--format", "json")
    mean = json.loads(solved.out)["results"][0]["value"]
    assert mean == pytest.approx(stats.weibull_min(0.6, scale=1000).mean(), rel=0.02)
