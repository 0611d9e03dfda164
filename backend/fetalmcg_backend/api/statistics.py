"""Cohort statistics."""

from typing import get_args

from drf_spectacular.utils import extend_schema, inline_serializer
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from fetalmcg.norms.quantities import COVARIATES, METRICS
from fetalmcg.settings import Method, Settings
from fetalmcg_backend.selectors.statistics import statistics


class StatisticsQuery(serializers.Serializer[None]):
    metric = serializers.ChoiceField(METRICS, default="peak_nAm")
    by = serializers.ChoiceField(COVARIATES, default="gestational_age")
    method = serializers.ChoiceField(get_args(Method), default=Settings().method)
    cohort = serializers.CharField(required=False, allow_blank=True)
    site = serializers.CharField(required=False, allow_blank=True)
    simulated = serializers.BooleanField(default=False, help_text="Simulated sessions in place of real ones")


_ANSWER = inline_serializer(
    "Statistics",
    {
        "n": serializers.IntegerField(help_text="Values, outliers included"),
        "subjects": serializers.IntegerField(),
        "model": inline_serializer(
            "Model",
            {
                "form": serializers.CharField(help_text="linear: a + b x; power: a x^b"),
                **{name: serializers.FloatField() for name in ("a", "b", "r2")},
            },
            allow_null=True,
        ),
        "bins": inline_serializer(
            "Bin",
            {
                "weeks": serializers.IntegerField(),
                "n": serializers.IntegerField(),
                "mean": serializers.FloatField(),
                "sd": serializers.FloatField(allow_null=True),
            },
            many=True,
        ),
        "points": serializers.ListField(child=serializers.DictField()),
        "outliers": serializers.ListField(child=serializers.DictField()),
        "notes": serializers.ListField(child=serializers.CharField()),
    },
)


class StatisticsView(APIView):
    @extend_schema(parameters=[StatisticsQuery], responses=_ANSWER)
    def get(self, request: Request) -> Response:
        """A metric across your sites' sessions. With too few values, `model` is null."""
        query = StatisticsQuery(data=request.query_params.dict())
        query.is_valid(raise_exception=True)
        return Response(statistics(user=request.user, **query.validated_data))
