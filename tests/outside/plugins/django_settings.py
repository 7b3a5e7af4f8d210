import os

DATABASES = {
    alias: {
        "ENGINE": "django.db.backends.postgresql",
        "HOST": "127.0.0.1",
        "PORT": os.environ["OUTSIDE_PORT"],
        "USER": "app",
        "PASSWORD": "secret",
        "NAME": name,
        "OPTIONS": {"server_side_binding": os.environ["OUTSIDE_VARIANT"] == "server-binding"},
    }
    for alias, name in [("default", "shop"), ("other", "other")]
}
SECRET_KEY = "not secret"
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
DEFAULT_AUTO_FIELD = "django.db.models.AutoField"
USE_TZ = False
TEST_RUNNER = "django_runner.Runner"
