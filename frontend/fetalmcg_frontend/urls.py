from django.contrib.auth import views as auth
from django.urls import path, reverse_lazy

from fetalmcg_frontend.views import anatomy, cohorts, report, sessions, sites, subjects, upload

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
    path("sessions/<uuid:session_id>/anatomy/", anatomy.anatomy_page, name="anatomy"),
    path("sessions/<uuid:session_id>/bids/", report.bids, name="bids"),
    path("runs/<uuid:run_id>/review/", report.review, name="review"),
    path("subjects/<uuid:subject_id>/", subjects.subject_page, name="subject"),
    path("sites/", sites.site_list_page, name="sites"),
    path("sites/<slug:code>/", sites.site_page, name="site"),
    path("sites/<slug:code>/import/", sites.import_page, name="import"),
    path("cohorts/", cohorts.cohort_page, name="cohorts"),
]
