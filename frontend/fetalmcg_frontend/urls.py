from django.contrib.auth import views as auth
from django.urls import path, reverse_lazy

from fetalmcg_frontend.views import (
    account,
    anatomy,
    cohorts,
    live,
    members,
    report,
    sessions,
    sites,
    status,
    subjects,
    upload,
)

urlpatterns = [
    path("", sessions.session_list_page, name="sessions"),
    path("login/", auth.LoginView.as_view(template_name="login.html"), name="login"),
    path("logout/", auth.LogoutView.as_view(), name="logout"),
    path(
        "password/",
        auth.PasswordChangeView.as_view(template_name="password.html", success_url=reverse_lazy("sessions")),
        name="password",
    ),
    path("password/reset/", account.ResetView.as_view(), name="password_reset"),
    path(
        "password/reset/<uidb64>/<token>/",
        auth.PasswordResetConfirmView.as_view(
            template_name="account/new_password.html", success_url=reverse_lazy("login")
        ),
        name="password_reset_confirm",
    ),
    path("account/", account.account_page, name="account"),
    path("invitations/<slug:secret>/", account.invitation_page, name="invitation"),
    path("live/", live.stream_list_page, name="streams"),
    path("live/<uuid:stream_id>/", live.stream_page, name="stream"),
    path("status/", status.status_page, name="status"),
    path("upload/", upload.upload_page, name="upload"),
    path("upload/age/", upload.age_preview, name="age-preview"),
    path("sessions/<uuid:session_id>/", report.report_page, name="report"),
    path("sessions/<uuid:session_id>/runs/<uuid:run_id>/", report.report_page, name="run-report"),
    path("sessions/<uuid:session_id>/rerun/", report.rerun, name="rerun"),
    path("sessions/<uuid:session_id>/anatomy/", anatomy.anatomy_page, name="anatomy"),
    path("sessions/<uuid:session_id>/bids/", report.bids, name="bids"),
    path("sessions/<uuid:session_id>/delete/", report.delete, name="delete"),
    path("runs/<uuid:run_id>/cancel/", report.steer, {"action": "cancel"}, name="cancel"),
    path("runs/<uuid:run_id>/retry/", report.steer, {"action": "retry"}, name="retry"),
    path("runs/<uuid:run_id>/review/", report.review, name="review"),
    path("subjects/<uuid:subject_id>/", subjects.subject_page, name="subject"),
    path("subjects/<uuid:subject_id>/erase/", subjects.erase, name="erase"),
    path("sites/", sites.site_list_page, name="sites"),
    path("sites/<slug:code>/", sites.site_page, name="site"),
    path("sites/<slug:code>/import/", sites.import_page, name="import"),
    path("sites/<slug:code>/members/", members.members_page, name="members"),
    path("sites/<slug:code>/audit/", members.audit_page, name="audit"),
    path("cohorts/", cohorts.cohort_page, name="cohorts"),
]
