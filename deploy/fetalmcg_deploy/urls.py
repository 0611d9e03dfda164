from django.urls import include, path

from fetalmcg_backend.api.health import healthz

urlpatterns = [
    path("healthz", healthz, name="healthz"),
    path("api/v1/", include("fetalmcg_backend.api.urls")),
    path("", include("fetalmcg_frontend.urls")),
]
handler500 = "fetalmcg_frontend.views.refusals.server_fault"
