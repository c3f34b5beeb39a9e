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


def pytest_addoption(parser):
    parser.addoption("--firefox", action="store_true", help="test the element in Firefox")
