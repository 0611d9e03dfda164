"""A user's own page, and the way in by invitation."""

from typing import Any

from django import forms
from django.conf import settings
from django.contrib import messages
from django.contrib.auth import login
from django.contrib.auth.decorators import login_not_required
from django.contrib.auth.forms import UserCreationForm
from django.contrib.auth.models import User
from django.contrib.auth.views import PasswordResetView
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse_lazy
from django.views.decorators.cache import never_cache

from fetalmcg_backend.api.fields import validated
from fetalmcg_backend.api.tokens import TokenSerializer
from fetalmcg_backend.services import accounts, members
from fetalmcg_frontend.views.refusals import flashed

_WHY_MAIL = "Optional; used only to reset your password"


class JoinForm(UserCreationForm):
    email = forms.EmailField(label="E-mail address", required=False, max_length=254, help_text=_WHY_MAIL)

    class Meta:
        model = User
        fields = ["username", "email"]


class AddressForm(forms.Form):
    email = forms.EmailField(label="E-mail address", required=False, max_length=254, help_text=_WHY_MAIL)
    password = forms.CharField(label="Your password", widget=forms.PasswordInput, strip=False)


class ResetView(PasswordResetView):
    template_name, email_template_name = "account/reset.html", "account/reset_mail.txt"
    subject_template_name, success_url = "account/reset_subject.txt", reverse_lazy("login")

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        return super().get_context_data(**context, can_mail=settings.CAN_MAIL)

    def form_valid(self, form: Any) -> HttpResponse:
        if not settings.CAN_MAIL:
            return self.form_invalid(form)
        messages.info(self.request, "If an account has that address, a link is on its way. It works for a day.")
        return super().form_valid(form)


@never_cache
def account_page(request: HttpRequest) -> HttpResponse:
    user: Any = request.user
    action, token = request.POST.get("action"), None
    address = AddressForm(request.POST if action == "address" else None, initial={"email": user.email}, label_suffix="")
    if address.is_valid():
        if user.check_password(address.cleaned_data["password"]):
            User.objects.filter(pk=user.pk).update(email=address.cleaned_data["email"])
            messages.success(request, "Your address is saved.")
            return redirect("account")
        address.add_error("password", "That is not your password.")
    if action == "token":
        with flashed(request):
            token = accounts.issue_token(user=user, **validated(TokenSerializer, request.POST))
    if key := request.POST.get("revoke", "").replace("\0", ""):
        accounts.tokens_of(user).filter(token_key=key).delete()
        messages.success(request, "The token is revoked.")
        return redirect("account")
    return render(
        request, "account/page.html", {"address": address, "token": token, "tokens": accounts.tokens_of(user)}
    )


@login_not_required
@never_cache
def invitation_page(request: HttpRequest, secret: str) -> HttpResponse:
    if (invitation := members.open_invitations(secret).first()) is None:
        return render(request, "account/invitation.html", status=404)
    form, known = JoinForm(request.POST or None, label_suffix=""), request.user.is_authenticated
    if request.method == "POST" and (known or form.is_valid()):
        with flashed(request):
            members.accept(user=(user := request.user if known else form.save(commit=False)), invitation=invitation)
            if not known:
                login(request, user, "django.contrib.auth.backends.ModelBackend")  # type: ignore[arg-type]
            messages.success(request, f"You now belong to the site {invitation.site}.")
            return redirect("sessions")
    return render(request, "account/invitation.html", {"invitation": invitation, "form": form})
