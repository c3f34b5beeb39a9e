from hypothesis import HealthCheck, settings

# No deadline: the first example pays for compiling.
settings.register_profile(
    "adit",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("adit")
