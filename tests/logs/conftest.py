import pytest

import ctrlrules as cr


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return saved


@pytest.fixture
def read(saved):
    return lambda content, **options: cr.read_log(saved(content), **options)
