"""A site's people and its audit trail, for its managers."""

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.cache import never_cache

from fetalmcg_backend.api.fields import validated
from fetalmcg_backend.api.members import InvitationSerializer, MemberSerializer
from fetalmcg_backend.models import AuditEvent, Role, Site
from fetalmcg_backend.selectors.rights import has_role
from fetalmcg_backend.selectors.sessions import audit_trail
from fetalmcg_backend.services import members
from fetalmcg_frontend.views.lists import listed, listing, sought
from fetalmcg_frontend.views.refusals import flashed


@never_cache
def members_page(request: HttpRequest, code: str) -> HttpResponse:
    site, made = get_object_or_404(Site.objects.visible_to(request.user), code=code), None
    action, number = request.POST.get("action"), request.POST.get("number", "")
    number = number if number.isdecimal() and len(number) < 16 else "0"
    with flashed(request):
        if action == "invite":
            sent = validated(InvitationSerializer, request.POST)
            link, mailed = members.invite(user=request.user, site=site, address=request.build_absolute_uri, **sent)
            made = {"link": link, "mailed": mailed, "days": members.INVITATION_DAYS}
        elif action == "revoke":
            members.revoke(user=request.user, invitation=get_object_or_404(site.invitations, pk=number))
            messages.success(request, "The invitation is revoked.")
        elif action:
            membership = get_object_or_404(site.memberships, pk=number)
            role = None if action == "remove" else validated(MemberSerializer, request.POST)["role"]
            members.set_role(user=request.user, membership=membership, role=role)
            messages.success(
                request, f"{membership.user} is now a {role}." if role else f"{membership.user} is removed."
            )
            if not has_role(user=request.user, site=site, role=Role.VIEWER):
                return redirect("sites")
    if action and not made:
        return redirect(request.get_full_path())
    people = site.memberships.select_related("user").order_by("user__username")
    context = listing(request, people, {"user": "user__username", "role": "role"}) | {
        "site": site,
        "made": made,
        "roles": Role.values,
        "manages": has_role(user=request.user, site=site, role=Role.MANAGER),
    }
    return render(request, "sites/members.html", context)


def audit_page(request: HttpRequest, code: str) -> HttpResponse:
    site = get_object_or_404(Site.objects.visible_to(request.user), code=code)
    if not has_role(user=request.user, site=site, role=Role.MANAGER):
        return render(request, "403.html", {"site": site}, status=403)
    query = sought(request, "search", "action", "order")
    page = listed(request, audit_trail(user=request.user, site=site, **query))
    return render(
        request, "sites/audit.html", {"site": site, "page": page, "actions": AuditEvent.Action.values, **query}
    )
