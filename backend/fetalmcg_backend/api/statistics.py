"""Cohort statistics, and the table behind them."""

from dataclasses import replace
from typing import Any, get_args

from django.http import HttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema, inline_serializer
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from fetalmcg.norms.curves import Form
from fetalmcg.norms.quantities import COVARIATES, METRICS
from fetalmcg.settings import Method
from fetalmcg_backend.api.downloads import download
from fetalmcg_backend.api.fields import validated
from fetalmcg_backend.models import Site
from fetalmcg_backend.selectors.cohorts import Query, observations, statistics, with_model
from fetalmcg_backend.services import audit


class StatisticsQuery(serializers.Serializer[None]):
    metric = serializers.ChoiceField(METRICS, default=Query.metric)
    by = serializers.ChoiceField(COVARIATES, default=Query.by)
    method = serializers.ChoiceField(get_args(Method), default=Query.method)
    model = serializers.CharField(required=False, help_text="Of the body. By default, the one with most values")
    simulated = serializers.BooleanField(default=False, help_text="Simulated sessions in place of real ones")
    cohort = serializers.CharField(required=False)
    versus = serializers.CharField(required=False, help_text="A second cohort, to compare with `cohort`")
    site = serializers.CharField(required=False)
    system = serializers.CharField(required=False)
    plurality = serializers.ChoiceField(["singleton", "twin"], required=False)
    quality = serializers.ChoiceField(["good"], required=False, help_text="By default, good and moderate")
    min_weeks = serializers.FloatField(required=False, min_value=0, max_value=50)
    max_weeks = serializers.FloatField(required=False, min_value=0, max_value=50)
    form = serializers.ChoiceField(get_args(Form), required=False, help_text="By default, the one with the higher r²")
    pooled = serializers.BooleanField(default=False, help_text="With aggregates of the other sites that have opted in")

    @classmethod
    def parse(cls, given: dict[str, Any]) -> Query:
        return Query(**validated(cls, {name: value for name, value in given.items() if value != ""}))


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
        **{name: serializers.DictField(allow_null=True) for name in ("curve", "centiles", "differences", "versus")},
        **{
            name: serializers.ListField(child=serializers.DictField())
            for name in ("points", "outliers", "reference", "attrition")
        },
        "body_model": serializers.CharField(allow_null=True, help_text="The model of the body behind these values"),
        "left_out_by_model": serializers.DictField(help_text="How many values each other model has"),
        "unstated_model": serializers.IntegerField(help_text="Imported values among them, whose model is not known"),
        "notes": serializers.ListField(child=serializers.CharField()),
    },
)


class StatisticsView(APIView):
    @extend_schema(parameters=[StatisticsQuery], responses=_ANSWER)
    def get(self, request: Request) -> Response:
        """A metric across your sites' sessions. With too few values, `model` is null."""
        query = StatisticsQuery.parse(request.query_params.dict())
        audit.record_at_sites(request.user, audit.Action.VIEW, "cohort statistics", query.site)
        return Response(statistics(user=request.user, query=query))


class TableView(APIView):
    @extend_schema(
        operation_id="statistics_table",
        parameters=[StatisticsQuery],
        responses={(200, "application/octet-stream"): OpenApiTypes.BINARY},
    )
    def get(self, request: Request, kind: str) -> HttpResponse:
        """Every value of a query from your own sites: `csv`, `xlsx`, or the CSV's `dictionary`."""
        from fetalmcg.report import tables

        query = StatisticsQuery.parse(request.query_params.dict())
        audit.record_at_sites(request.user, audit.Action.DOWNLOAD, f"a cohort's {query.metric} as {kind}", query.site)
        sites = Site.objects.visible_to(request.user)
        chosen = list((sites.filter(code__iexact=query.site) if query.site else sites).values_list("pk", flat=True))
        query = with_model(chosen, query)
        cohorts = dict.fromkeys([query.cohort, *([query.versus] if query.cohort and query.versus else [])])
        parts = [observations(chosen, replace(query, cohort=cohort)) for cohort in cohorts]
        rows = tables.cohort_rows(parts, query.metric, query.by, query.method, query.simulated)
        if kind == "xlsx":
            return download(tables.workbook({"values": rows, "dictionary": tables.dictionary(rows[0])}), "cohort.xlsx")
        return download(
            tables.csv_bytes(rows if kind == "csv" else tables.dictionary(rows[0])),
            "cohort.csv" if kind == "csv" else "dictionary.csv",
        )
