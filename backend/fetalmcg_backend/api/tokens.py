"""A user's own API tokens."""

from typing import Any

from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema, inline_serializer
from knox.models import AuthToken
from rest_framework import mixins, serializers, viewsets
from rest_framework.request import Request
from rest_framework.response import Response

from fetalmcg_backend.api.fields import validated
from fetalmcg_backend.services import accounts


class TokenSerializer(serializers.Serializer[None]):
    token_key = serializers.CharField(read_only=True, help_text="Its first characters")
    created = serializers.DateTimeField(read_only=True)
    expiry = serializers.DateTimeField(read_only=True, allow_null=True)
    days = serializers.IntegerField(write_only=True, required=False, allow_null=True, min_value=1, max_value=3650)


class TokenViewSet(mixins.ListModelMixin, mixins.DestroyModelMixin, viewsets.GenericViewSet[Any]):
    queryset = AuthToken.objects.none()
    serializer_class = TokenSerializer
    lookup_field = "token_key"
    lookup_value_regex = "[0-9a-f]+"

    def get_queryset(self) -> QuerySet[Any]:
        return accounts.tokens_of(self.request.user)

    @extend_schema(responses={201: inline_serializer("NewToken", {"token": serializers.CharField()})})
    def create(self, request: Request) -> Response:
        """It is shown only this once. Without `days`, it lasts until it is revoked."""
        token = accounts.issue_token(user=request.user, **validated(TokenSerializer, request.data))
        return Response({"token": token}, 201)
