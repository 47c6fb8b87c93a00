from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Article",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("slug", models.SlugField(unique=True)),
                ("title", models.CharField(max_length=200)),
                ("text", models.TextField()),
                ("members_only", models.BooleanField(default=False)),
                ("attachment", models.FileField(blank=True, upload_to="attachments/")),
                ("updated", models.DateTimeField(auto_now=True)),
            ],
        )
    ]
