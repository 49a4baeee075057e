"""Surveys of aged modules: which I-V parameter and which defect cost the power. See docs/survey.md.

result = analyse_survey(read_survey("survey.csv"))
"""

from analysis.survey.analyse import ModelResult, SurveyResult, analyse_survey
from analysis.survey.reading import read_survey
from analysis.survey.records import Settings, Survey
from analysis.survey.statistics import welch_test
from analysis.survey.translation import translate_to_stc

__all__ = [
    "ModelResult",
    "Settings",
    "Survey",
    "SurveyResult",
    "analyse_survey",
    "read_survey",
    "translate_to_stc",
    "welch_test",
]
