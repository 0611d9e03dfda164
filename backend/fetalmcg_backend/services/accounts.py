"""Users, sites and rights."""

import secrets
from typing import Any

from django.contrib.auth.models import User
from django.db import transaction
from knox.models import AuthToken

from fetalmcg_backend.errors import NotAllowedError
from fetalmcg_backend.models import Membership, Role, Site

FIRST_USER, FIRST_SITE, DEMO_SITE = "admin", "local", "demo"


def require_role(*, user: Any, site: Site, role: Role) -> None:
    if not Site.objects.visible_to(user, role).filter(pk=site.pk).exists():
        raise NotAllowedError(f"This needs the role of {role} at {site}. Ask one of its managers.")


@transaction.atomic
def add_user(*, name: str, site_code: str, role: Role) -> tuple[User, str | None]:
    """Make the user and the site if they are new, and set the role. Returns a new user's generated password."""
    site = Site.objects.filter(code__iexact=site_code).first() or Site(code=site_code)
    site.full_clean(exclude=["tolerances"])
    site.save()
    user, password = User.objects.filter(username=name).first(), None
    if user is None:
        user, password = User(username=name), secrets.token_urlsafe(12).replace("-", "x").replace("_", "y")
        user.set_password(password)
        user.full_clean()
        user.save()
    Membership.objects.update_or_create(user=user, site=site, defaults={"role": role})
    return user, password


def issue_token(*, user: User) -> str:
    """Only its hash is stored, so it can be shown just this once."""
    return str(AuthToken.objects.create(user)[1])


@transaction.atomic
def ensure_first_user() -> str | None:
    """On a server's first start, the first user's generated password; afterwards None."""
    if Site.objects.filter(code=FIRST_SITE).exists() or User.objects.filter(username=FIRST_USER).exists():
        return None
    return add_user(name=FIRST_USER, site_code=FIRST_SITE, role=Role.MANAGER)[1]


def ensure_demo_site() -> Site:
    site, new = Site.objects.get_or_create(code=DEMO_SITE)
    for user in User.objects.filter(username=FIRST_USER) if new else ():
        Membership.objects.create(user=user, site=site, role=Role.MANAGER)
    return site
