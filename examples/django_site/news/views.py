from django.contrib.auth.decorators import login_required
from django.contrib.auth.views import redirect_to_login
from django.forms import modelform_factory
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST

from news.models import Article

AttachmentForm = modelform_factory(Article, fields=["attachment"])


def index(request):
    articles = Article.objects.all() if request.user.is_authenticated else Article.objects.filter(members_only=False)
    return render(request, "news/index.html", {"articles": articles})


def article(request, slug):
    article = get_object_or_404(Article, slug=slug)
    if article.members_only and not request.user.is_authenticated:
        return redirect_to_login(request.get_full_path())
    return render(request, "news/article.html", {"article": article})


@login_required
@require_POST
def attach(request, slug):
    """Takes an upload. Uploads are public and modoai lists them, so an article for members cannot have one."""
    article = get_object_or_404(Article, slug=slug, members_only=False)
    form = AttachmentForm(request.POST, request.FILES, instance=article)
    if form.is_valid():
        form.save()
    return redirect(article)
