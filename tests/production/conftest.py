import pytest

from tests.production.postgres import Postgres, open_folder


@pytest.fixture
def own_postgres():
    with open_folder() as folder:
        server = Postgres(folder)
        server.start()
        yield server
        server.crash()
