from django.contrib.auth import views as auth
from django.urls import path, reverse_lazy

from fetalmcg_frontend.views import cohorts, report, sessions, upload

urlpatterns = [
    path("", sessions.session_list_page, name="sessions"),
    path("login/", auth.LoginView.as_view(template_name="login.html"), name="login"),
    path("logout/", auth.LogoutView.as_view(), name="logout"),
    path(
        "password/",
        auth.PasswordChangeView.as_view(template_name="password.html", success_url=reverse_lazy("sessions")),
        name="password",
    ),
    path("upload/", upload.upload_page, name="upload"),
    path("upload/age/", upload.age_preview, name="age-preview"),
    path("sessions/<uuid:session_id>/", report.report_page, name="report"),
    path("sessions/<uuid:session_id>/runs/<uuid:run_id>/", report.report_page, name="run-report"),
    path("sessions/<uuid:session_id>/rerun/", report.rerun, name="rerun"),
    path("cohorts/", cohorts.cohort_page, name="cohorts"),
]
