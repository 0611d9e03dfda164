"""What a site's managers keep: its members, invitations and audit trail."""

from typing import Any

from django.shortcuts import get_object_or_404
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import serializers, viewsets
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from fetalmcg_backend.api.fields import validated
from fetalmcg_backend.models import AuditEvent, Invitation, Membership, Role, Site
from fetalmcg_backend.selectors.rights import require_role
from fetalmcg_backend.selectors.sessions import audit_trail
from fetalmcg_backend.services import members

_NUMBER = OpenApiParameter("number", int, OpenApiParameter.PATH)


class MemberSerializer(serializers.ModelSerializer[Membership]):
    user = serializers.CharField(read_only=True)

    class Meta:
        model = Membership
        fields = ["id", "user", "role"]


class InvitationSerializer(serializers.ModelSerializer[Invitation]):
    class Meta:
        model = Invitation
        fields = ["id", "invitee", "role", "expires"]
        read_only_fields = ["expires"]


class AuditEventSerializer(serializers.ModelSerializer[AuditEvent]):
    class Meta:
        model = AuditEvent
        fields = ["created", "actor", "action", "kind", "target", "detail"]


class MemberRoutes(viewsets.GenericViewSet[Site]):
    @extend_schema(responses=MemberSerializer(many=True))
    @action(detail=True)
    def members(self, request: Request, **_: Any) -> Response:
        return self._paged(
            MemberSerializer, self.get_object().memberships.select_related("user").order_by("user__username")
        )

    @extend_schema(request=MemberSerializer, responses={204: None}, parameters=[_NUMBER])
    @action(detail=True, methods=["put", "delete"], url_path=r"members/(?P<number>[0-9]{1,15})")
    def member(self, request: Request, number: str, **_: Any) -> Response:
        """Change a member's role, or remove the member."""
        membership = get_object_or_404(self._managed().memberships, pk=number)
        role = validated(MemberSerializer, request.data)["role"] if request.method == "PUT" else None
        members.set_role(user=request.user, membership=membership, role=role)
        return Response(status=204)

    @extend_schema(responses=InvitationSerializer(many=True), methods=["GET"])
    @extend_schema(request=InvitationSerializer, responses={201: OpenApiTypes.OBJECT}, methods=["POST"])
    @action(detail=True, methods=["get", "post"])
    def invitations(self, request: Request, **_: Any) -> Response:
        """POST answers with the `link`, which cannot be shown again."""
        site = self._managed()
        if request.method != "POST":
            return self._paged(InvitationSerializer, site.invitations.all())
        sent = validated(InvitationSerializer, request.data)
        link, mailed = members.invite(user=request.user, site=site, address=request.build_absolute_uri, **sent)
        return Response({"link": link, "mailed": mailed}, 201)

    @extend_schema(responses={204: None}, parameters=[_NUMBER])
    @action(detail=True, methods=["delete"], url_path=r"invitations/(?P<number>[0-9]{1,15})")
    def invitation(self, request: Request, number: str, **_: Any) -> Response:
        members.revoke(user=request.user, invitation=get_object_or_404(self._managed().invitations, pk=number))
        return Response(status=204)

    @extend_schema(
        responses=AuditEventSerializer(many=True),
        parameters=[OpenApiParameter("search"), OpenApiParameter("action", enum=AuditEvent.Action.values)],
    )
    @action(detail=True)
    def audit(self, request: Request, **_: Any) -> Response:
        """Newest first. `search` takes a user, an id or words of the detail."""
        query = {name: request.query_params.get(name, "") for name in ("search", "action")}
        return self._paged(AuditEventSerializer, audit_trail(user=request.user, site=self.get_object(), **query))

    def _managed(self) -> Site:
        require_role(user=self.request.user, site=(site := self.get_object()), role=Role.MANAGER)
        return site

    def _paged(self, kind: Any, rows: Any) -> Response:
        return self.get_paginated_response(kind(self.paginate_queryset(rows), many=True).data)
