from django.apps import AppConfig


class BackendConfig(AppConfig):
    name = "fetalmcg_backend"
    label = "fetalmcg"
