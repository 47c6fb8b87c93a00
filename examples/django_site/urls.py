from django.conf import settings
from django.contrib.auth.views import LoginView
from django.urls import path
from django.views.static import serve
from news import views

urlpatterns = [
    path("", views.index, name="index"),
    path("login/", LoginView.as_view(), name="login"),
    path("news/<slug:slug>/", views.article, name="article"),
    path("news/<slug:slug>/attach/", views.attach, name="attach"),
    # Behind nginx, no request reaches this view: see nginx.conf.
    path("media/<path:path>", serve, {"document_root": settings.MEDIA_ROOT}),
]
