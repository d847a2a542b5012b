"""The files in charts/examples."""

import pytest
import yaml

from instance import Instance
from release import CHARTS
from sharded import Sharded


@pytest.mark.parametrize("path", sorted((CHARTS / "examples").glob("*.yaml")), ids=lambda path: path.stem)
def test_example_becomes_ready_and_then_is_left_alone(namespace, operator, path):
    (resource,) = (found for found in yaml.safe_load_all(path.read_text()) if found["kind"] == "KeelKV")
    instance = (Sharded if "shards" in resource["spec"] else Instance)(namespace, resource["metadata"]["name"])
    namespace.kubectl("apply", "--filename", path)
    try:
        namespace.kubectl("wait", "--for=condition=Ready", f"keelkv/{instance.name}", "--timeout=2m")
        # Where the policy is enforced, it keeps the tests' client out.
        if "networkPolicy" not in resource["spec"]:
            instance.await_ready().fill().await_keys_everywhere()
        operator.await_reconciles(instance, count=1)
        writes = operator.metric("api_writes_total")
        operator.await_reconciles(instance)
        assert operator.metric("api_writes_total") == writes
    finally:
        namespace.kubectl("delete", "--filename", path)
