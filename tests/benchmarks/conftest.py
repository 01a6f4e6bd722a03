import pytest

FIGURES = []


@pytest.fixture
def report(benchmark, request):
    """Record figures with the benchmark, and print them at the end."""

    def note(**figures):
        benchmark.extra_info.update(figures)
        FIGURES.append(f"{request.node.name}: " + ", ".join(f"{name} = {value:.4g}" for name, value in figures.items()))

    return note


def pytest_terminal_summary(terminalreporter):
    for line in FIGURES:
        terminalreporter.write_line(line)
