from django.urls import path
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerSplitView
from rest_framework.routers import SimpleRouter

from fetalmcg_backend.api.runs import RunViewSet
from fetalmcg_backend.api.sessions import SessionViewSet
from fetalmcg_backend.api.statistics import StatisticsView

router = SimpleRouter()
router.register("sessions", SessionViewSet)
router.register("runs", RunViewSet)

app_name = "api"
urlpatterns = [
    *router.urls,
    path("statistics/", StatisticsView.as_view(), name="statistics"),
    path("schema/", SpectacularAPIView.as_view(), name="schema"),
    path("docs/", SpectacularSwaggerSplitView.as_view(url_name="api:schema"), name="docs"),
]
